/** Ties what a test makes to the test's attempt, or to its suite's. It does not suit `test.concurrent`. */
import { mkdtempSync, realpathSync } from "node:fs";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, onTestFinished } from "vitest";

type Cleanup = () => void | Promise<void>;

/** Set while the setup of `shared` runs. */
let suiteCleanups: Cleanup[] | undefined;

/** Cleanups run in reverse order. */
export function defer(cleanup: Cleanup): void {
  if (suiteCleanups) suiteCleanups.unshift(cleanup);
  else onTestFinished(cleanup);
}

/** Makes something once for all the tests of a suite: `const cluster = shared(() => startCluster())`. */
export function shared<T>(setup: () => T | Promise<T>, timeoutMs?: number): () => T {
  const cleanups: Cleanup[] = [];
  let value: T;
  beforeAll(async () => {
    suiteCleanups = cleanups;
    try {
      value = await setup();
    } finally {
      suiteCleanups = undefined;
    }
  }, timeoutMs);
  afterAll(async () => {
    for (const cleanup of cleanups) await cleanup();
  });
  return () => value;
}

export function temporaryFolder(parent = tmpdir()): string {
  const folder = realpathSync(mkdtempSync(join(parent, "hr-test-")));
  defer(() => rm(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}
