/** For tests that depend on a toolchain or a privilege which a developer may lack. */
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { beforeEach, type TestContext } from "vitest";

const required = process.env.HEADRACE_NO_SKIP === "1";

/** Call it at the top of a file or a `describe`. With HEADRACE_NO_SKIP=1, the tests fail instead of skipping. */
export function needs(available: boolean, howToGetIt: string): void {
  if (available) return;
  announce(howToGetIt);
  beforeEach((context) => leaveOut(context, howToGetIt));
}

/** The same for one test. Call it first thing. */
export function needsProgram(context: TestContext, ...names: string[]): void {
  const name = names.find((name) => !findProgram(name));
  if (name === undefined) return;
  announce(`Install "${name}".`);
  leaveOut(context, `Install "${name}".`);
}

export function findProgram(name: string): string | undefined {
  return (process.env.PATH ?? "")
    .split(delimiter)
    .map((folder) => join(folder, name))
    .find(existsSync);
}

/** The default reporter does not show why a test was skipped. */
function announce(howToGetIt: string): void {
  if (!required) process.stderr.write(`Some tests are skipped. ${howToGetIt}\n`);
}

function leaveOut(context: TestContext, howToGetIt: string): void {
  if (required) throw new Error(`HEADRACE_NO_SKIP=1, but this test cannot run. ${howToGetIt}`);
  context.skip(howToGetIt);
}
