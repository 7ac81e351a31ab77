/** Tests a node's file in a process of its own, where it is loaded afresh and ends as it would on a cluster. */
import { fork } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { deserialize, serialize } from "node:v8";
import { HeadraceError } from "../../graph/errors.ts";
import { distFile, loaderFlags } from "../../mesh/package.ts";
import type { RunReport, RunRequest } from "./transfer.ts";

/** What the process leaves in the file that it found its request in. */
export type Reply = { report: RunReport } | { error: unknown };

export async function runFile(file: string | URL, request: RunRequest): Promise<RunReport> {
  const path = file instanceof URL || file.startsWith("file:") ? fileURLToPath(file) : resolve(file);
  if (!existsSync(path)) throw new HeadraceError("not-found", `There is no node's file at ${path}.`);
  const folder = await mkdtemp(join(tmpdir(), "headrace-test-"));
  try {
    // A file, since a process that is exiting can finish only a synchronous write.
    const exchange = join(folder, "exchange");
    await writeFile(exchange, serialize({ request }));
    const child = fork(distFile("testing-process.js"), [path, exchange], {
      execArgv: loaderFlags(),
      stdio: ["ignore", "inherit", "inherit", "ipc"],
    });
    const [code, signal] = await once(child, "exit");
    const reply: Reply | { request: RunRequest } = deserialize(await readFile(exchange));
    if ("error" in reply) throw reply.error;
    if (code !== 0)
      throw new HeadraceError("failed", `${path} has ended with ${signal ?? `the exit code ${code}`}.`);
    if ("report" in reply) return reply.report;
    throw new HeadraceError(
      "invalid",
      `${path} neither calls Node.init() nor exports an operator as its default.`,
    );
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
