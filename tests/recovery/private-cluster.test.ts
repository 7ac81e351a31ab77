/** The cluster behind `run`, on a host that is too busy to serve it for a while. */
import { readlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { Descendants, signal } from "../chaos/descendants.ts";
import { flow } from "../harness/flows.ts";
import { needs } from "../harness/needs.ts";
import { spawnHeadrace } from "../harness/processes.ts";

needs(process.platform === "linux", "Run it on Linux, where /proc shows which server is the hub.");

test("a hub that stalls for longer than a machine may be silent does not fail the dataflow", async () => {
  const code = 'say("reported"); while (!existsSync("finish")) await sleep(20);';
  const file = flow({ work: { before: 'import { existsSync } from "node:fs";', code } });
  const run = spawnHeadrace(["run", file]);
  await run.waitFor("reported");
  const hub = new Descendants()
    .of(run.pid)
    .filter(
      ({ name, pid }) =>
        name.startsWith("nats-server") && /\/hub(\/|$)/.test(readlinkSync(`/proc/${pid}/cwd`)),
    );
  expect(hub).toHaveLength(1);
  signal(hub, "SIGSTOP");
  // The stall is the fault under test. It is longer than a coordinator's default of 3 s.
  await sleep(4000);
  signal(hub, "SIGCONT");
  writeFileSync(join(dirname(file), "finish"), "");
  expect(await run.exited).toMatchObject({ code: 0, stderr: "" });
});
