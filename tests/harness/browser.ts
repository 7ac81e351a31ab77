/** Real headless Chromium. A page that throws, or asks anything of another origin, fails its test. */
import { type Browser, chromium, type Page } from "playwright-core";
import { expect, onTestFinished } from "vitest";
import { defer, shared } from "./cleanup.ts";
import { findProgram, needs } from "./needs.ts";

const executablePath =
  process.env.CHROMIUM ?? ["chromium", "chromium-browser", "google-chrome"].map(findProgram).find(Boolean);

/** Call it at the top of a file. Returns the function that opens a page, in a profile of its own. */
export function useBrowser(): (link: string) => Promise<Page> {
  needs(executablePath !== undefined, "Install Chromium, or name its program in CHROMIUM.");
  const browser = shared(async () => {
    if (!executablePath) return undefined;
    const launched = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
    defer(() => launched.close());
    return launched;
  });
  return async (link) => {
    const page = await (browser() as Browser).newPage({ viewport: { width: 1280, height: 800 } });
    const faults: string[] = [];
    page.on("pageerror", (error) => faults.push(String(error.stack)));
    page.on("console", (line) => line.text().includes("Content Security Policy") && faults.push(line.text()));
    page.on("request", (request) => {
      if (new URL(request.url()).origin !== new URL(link).origin)
        faults.push(`It asked for ${request.url()}.`);
    });
    onTestFinished(async () => {
      await page.context().close();
      expect(faults).toEqual([]);
    });
    await page.goto(link);
    return page;
  };
}
