/** Seconds from SIGKILL of a machine's daemon until its node handles a message on another, at default settings. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { distFile } from "../../mesh/package.ts";
import type { ManagedProcess } from "../../mesh/system/process-reaper.ts";
import { awaitOutput, startNode } from "../harness/run-once.ts";

export async function failover(): Promise<number> {
  const home = mkdtempSync(join(tmpdir(), "headrace-bench-"));
  const started: ManagedProcess[] = [];
  const command = (...args: string[]): ManagedProcess => {
    started.push(
      startNode([distFile("cli.js"), ...args], {
        HEADRACE_HOME: home,
        HEADRACE_COORDINATOR: "",
        HEADRACE_TOKEN: "",
      }),
    );
    return started.at(-1) as ManagedProcess;
  };
  try {
    await awaitOutput(command("coordinator", "--listen", "127.0.0.1:0"), /is ready/);
    const daemons = new Map(
      ["safe", "one", "two"].map((id) => [
        id,
        command(
          "daemon",
          "--machine",
          id,
          "--data-dir",
          join(home, id),
          "--label",
          `role=${id === "safe" ? "source" : "work"}`,
        ),
      ]),
    );
    await Promise.all([...daemons.values()].map((daemon) => awaitOutput(daemon, /is ready/)));
    const attached = command("start", "dataflows/failover/dataflow.yml", "--attach");
    const [, first = ""] = await awaitOutput(attached, /first (\w+) /);
    // Anywhere between two heartbeats.
    await sleep(1000 + Math.random() * 500);
    const killedAt = Date.now();
    daemons.get(first)?.signal("SIGKILL");
    const [, handledAt] = await awaitOutput(attached, new RegExp(`first (?!${first})\\w+ (\\d+)`));
    return (Number(handledAt) - killedAt) / 1000;
  } finally {
    for (const process of started) process.signal("SIGKILL");
    await Promise.all(started.map(({ exited }) => exited));
    rmSync(home, { recursive: true, force: true, maxRetries: 5 });
  }
}
