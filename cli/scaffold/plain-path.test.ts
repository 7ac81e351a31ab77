import { chmodSync, mkdirSync, mkdtempSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { plainPath } from "./plain-path.ts";

test("a folder with a space gets a lasting name without one, in a place that only its user can change", () => {
  const scratch = realpathSync(mkdtempSync(join(tmpdir(), "headrace-plain-")));
  onTestFinished(() => rmSync(scratch, { recursive: true }));
  vi.stubEnv("TMPDIR", scratch);
  const folder = join(scratch, "my tools");
  mkdirSync(folder);

  const link = plainPath(folder);
  expect(link).not.toMatch(/\s/);
  expect([realpathSync(link), plainPath(folder), plainPath(scratch)]).toEqual([folder, link, scratch]);
  chmodSync(dirname(link), 0o777);
  expect(() => plainPath(folder)).toThrow(/not yours alone/);
});
