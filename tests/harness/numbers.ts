/** An endless numbered pipeline whose progress can be watched while no coordinator answers. */
import { statSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { temporaryFolder } from "./cleanup.ts";
import type { Cluster } from "./cluster.ts";
import { checker, Flow, flow } from "./flows.ts";

export interface Numbers {
  running: Flow;
  /** How many messages the sink has handled. */
  progress(): number;
  flows(): Promise<void>;
  /** Expects the processes that it began with, and that each message was handled once, in order. */
  stopUnharmed(): Promise<void>;
}

/** From machine `a` to machine `b`. */
export async function startNumbers(cluster: Cluster, durable: boolean): Promise<Numbers> {
  const file = join(temporaryFolder(), "progress");
  const code = `
    for (let n = node.state.get("next") ?? 0; !node.signal.aborted; n++) {
      ${durable ? 'node.state.set("next", n + 1);' : ""}
      await node.send("out", n);
      await sleep(10);
    }`;
  const sink = {
    on: "b",
    before: 'import { appendFileSync } from "node:fs";',
    ...checker("source/out", `appendFileSync(${JSON.stringify(file)}, ".");`),
  };
  const running = await Flow.start(
    cluster,
    flow({ source: { on: "a", outputs: ["out"], code }, sink }, { durable }),
  );
  const attempts = (await running.status()).nodes.map(({ pid }) => ({ pid, epoch: 1, state: "running" }));
  const progress = () => statSync(file, { throwIfNoEntry: false })?.size ?? 0;
  return {
    running,
    progress,
    async flows() {
      const before = progress();
      await expect.poll(progress).toBeGreaterThan(before + 30);
    },
    async stopUnharmed() {
      await expect.poll(async () => (await running.status()).nodes).toMatchObject(attempts);
      const { state, edges } = await running.stop("--grace", "30s");
      expect(state).toBe("stopped");
      expect(edges).toMatchObject([{ sent: progress(), delivered: progress(), dropped: 0 }]);
    },
  };
}
