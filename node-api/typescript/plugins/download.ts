/** Fetches a file over HTTPS into this machine's cache, where it is kept under its checksum. */
import { randomUUID } from "node:crypto";
import { createWriteStream } from "node:fs";
import { mkdir, rename, rm, utimes } from "node:fs/promises";
import type { IncomingMessage } from "node:http";
import { get } from "node:https";
import { basename, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { HeadraceError, messageOf, systemCodeOf } from "../../../graph/errors.ts";
import { formatBytes, formatDuration } from "../../../graph/text/quantities.ts";
import { withoutSecrets } from "../../../graph/text/urls.ts";
import { homeFolder } from "../../../mesh/package.ts";
import { digestOf, verify } from "./checksum.ts";

const MAX_BYTES = 2 ** 30;
const MAX_MS = 10 * 60_000;
const SILENCE_MS = 30_000;
const MAX_REDIRECTS = 5;
const REDIRECTS = [301, 302, 303, 307, 308];

export async function download(url: URL, sha256: string): Promise<string> {
  const folder = join(homeFolder(), "cache", "downloads", sha256);
  // The name's ending decides how the file runs.
  const name = basename(url.pathname)
    .replace(/[^\w.-]/g, "_")
    .slice(-100);
  const file = join(folder, name || "download");
  // Daemons remove the downloads that were used longest ago.
  await utimes(folder, new Date(), new Date()).catch(() => {});
  if ((await digestOf(file).catch(() => {})) === sha256) return file;

  const shown = withoutSecrets(url.href);
  const part = join(folder, `${randomUUID()}.part`);
  const signal = AbortSignal.timeout(MAX_MS);
  await mkdir(folder, { recursive: true, mode: 0o700 });
  try {
    await save(url, part, signal).catch((error) => {
      const cause = signal.aborted ? `it took more than ${formatDuration(MAX_MS)}` : explain(error);
      throw new HeadraceError("failed", `Cannot download "${shown}": ${cause}.`);
    });
    await verify(part, sha256, shown);
    await rename(part, file);
    return file;
  } finally {
    await rm(part, { force: true });
  }
}

async function save(url: URL, file: string, signal: AbortSignal): Promise<void> {
  const response = await follow(url, signal);
  const check = (bytes: number): void => {
    if (bytes > MAX_BYTES) throw new Error(`it is larger than the limit of ${formatBytes(MAX_BYTES)}`);
  };
  async function* limited(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    let bytes = 0;
    for await (const chunk of chunks) {
      bytes += chunk.length;
      check(bytes);
      yield chunk;
    }
  }
  try {
    check(Number(response.headers["content-length"]));
    await pipeline(response, limited, createWriteStream(file, { mode: 0o755 }));
  } finally {
    response.destroy();
  }
}

/** A relative redirect keeps the URL's credentials. One that names a host does not. */
async function follow(first: URL, signal: AbortSignal): Promise<IncomingMessage> {
  for (let url = first, redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const response = await request(url, signal);
    const { statusCode = 0, headers } = response;
    if (statusCode === 200) return response;
    response.destroy();
    if (!REDIRECTS.includes(statusCode) || !headers.location)
      throw new Error(`the server answered with status ${statusCode}`);
    url = new URL(headers.location, url);
    if (url.protocol !== "https:")
      throw new Error(`it redirects to "${withoutSecrets(url.href)}", which is not HTTPS`);
  }
  throw new Error(`it redirects more than ${MAX_REDIRECTS} times`);
}

function request(url: URL, signal: AbortSignal): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    let response: IncomingMessage | undefined;
    const outgoing = get(url, {
      signal,
      agent: false,
      timeout: SILENCE_MS,
      headers: { "user-agent": "headrace" },
    });
    outgoing.on("error", reject).on("response", (incoming) => {
      response = incoming;
      resolve(incoming);
    });
    outgoing.on("timeout", () =>
      (response ?? outgoing).destroy(new Error(`the server was silent for ${formatDuration(SILENCE_MS)}`)),
    );
  });
}

function explain(error: unknown): string {
  const code = systemCodeOf(error) ?? "";
  if (code === "ECONNRESET") return "the connection broke";
  const advice = /SELF_SIGNED|UNABLE_TO/.test(code)
    ? ". To trust a private authority, set NODE_EXTRA_CA_CERTS for the daemon"
    : "";
  return (messageOf(error) || code) + advice;
}
