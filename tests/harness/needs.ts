/** For suites that depend on a toolchain or a privilege which a developer may lack. */
import { beforeEach } from "vitest";

/** Call it at the top of a file or a `describe`. With HEADRACE_NO_SKIP=1, the tests fail instead of skipping. */
export function needs(available: boolean, howToGetIt: string): void {
  if (available) return;
  const required = process.env.HEADRACE_NO_SKIP === "1";
  // The default reporter does not show why a test was skipped.
  if (!required) process.stderr.write(`Some tests are skipped. ${howToGetIt}\n`);
  beforeEach((context) => {
    if (required) throw new Error(`HEADRACE_NO_SKIP=1, but this test cannot run. ${howToGetIt}`);
    context.skip(howToGetIt);
  });
}
