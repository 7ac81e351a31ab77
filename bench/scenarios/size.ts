/** How large a cluster may be: placement on many machines, and one real coordinator with many daemons. */

import { randomBytes } from "node:crypto";
import { setMaxListeners } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { type Candidate, place } from "../../coordinator/placement/place.ts";
import { JoinClient } from "../../daemon/cluster/join.ts";
import { loadGraph } from "../../graph/load.ts";
import { Client } from "../../mesh/client/client.ts";
import type { Access } from "../../mesh/client/discovery.ts";
import { distFile, packageVersion } from "../../mesh/package.ts";
import { coordinatorCalls, HEARTBEAT_MS, PROTOCOL } from "../../mesh/protocol/machine.ts";
import { subjects } from "../../mesh/protocol/subjects.ts";
import { awaitOutput, inFolder, startNode } from "../harness/run-once.ts";

const MACHINES = 200;
const NODES = 2000;
const HOLD_MS = 5000;
const capacity = { cpus: 8, memory: 16 * 2 ** 30, gpus: 0 };

/** Seconds to place chains of ten nodes of three sizes, every fifth node with a label to match. */
export function placeMany(): Promise<number> {
  const nodes = Array.from({ length: NODES }, (_, n) => ({
    id: `n${n}`,
    path: "node.ts",
    outputs: ["out"],
    inputs: n % 10 === 0 ? {} : { in: `n${n - 1}/out` },
    deploy: { resources: { cpus: [0.25, 0.5, 1][n % 3] }, labels: n % 5 === 0 ? { zone: `z${n % 4}` } : {} },
  }));
  const machines = Array.from(
    { length: MACHINES },
    (_, n): Candidate => ({
      id: `m${n}`,
      labels: { zone: `z${n % 4}` },
      capacity,
      state: "ready",
      residents: [],
    }),
  );
  return inFolder(async (folder) => {
    writeFileSync(join(folder, "flow.yml"), JSON.stringify({ nodes }));
    const { graph } = await loadGraph(join(folder, "flow.yml"));
    const began = performance.now();
    place(graph, machines);
    return (performance.now() - began) / 1000;
  });
}

/** The longest wait for an answer, in seconds, while the daemons join and afterwards. It fails if one counts as lost. */
export function holdMany(): Promise<number> {
  return inFolder(async (folder) => {
    const token = randomBytes(24).toString("hex");
    const args = [distFile("cli.js"), "coordinator", "--listen", "127.0.0.1:0"];
    const coordinator = startNode(args, { HEADRACE_HOME: folder, HEADRACE_TOKEN: token });
    const done = new AbortController();
    setMaxListeners(MACHINES, done.signal);
    try {
      const [, address = ""] = await awaitOutput(coordinator, /ready at (\S+:\d+)/);
      const access = { address, token };
      const waits = Promise.all(
        Array.from({ length: MACHINES }, (_, n) => simulateDaemon(n, folder, access, done.signal)),
      );
      const ready = async (): Promise<number> =>
        (await new Client(access).machines()).filter(({ state }) => state === "ready").length;
      while ((await ready()) < MACHINES) await Promise.race([sleep(200), waits]);
      await Promise.race([sleep(HOLD_MS), waits]);
      if ((await ready()) < MACHINES) throw new Error("The coordinator lost a machine.");
      done.abort();
      return Math.max(...(await waits)) / 1000;
    } finally {
      done.abort();
      coordinator.signal("SIGKILL");
      await coordinator.exited;
    }
  });
}

/** It joins and sends heartbeats as a real one does, but has no NATS server and no nodes. Returns its longest wait. */
async function simulateDaemon(n: number, home: string, access: Access, done: AbortSignal): Promise<number> {
  const folder = join(home, String(n));
  mkdirSync(folder);
  const { hub, host } = await new JoinClient(folder, {
    machine: `m${n}`,
    access: () => access,
    log: () => {},
  }).join(done);
  const machine = {
    id: `m${n}`,
    session: randomBytes(6).toString("hex"),
    version: packageVersion(),
    labels: {},
    capacity,
    route: { host, port: 1 + n },
  };
  const { heartbeat } = coordinatorCalls;
  let [revision, longestMs] = ["", 0];
  try {
    for (; !done.aborted; await sleep(HEARTBEAT_MS)) {
      const began = performance.now();
      const request = { protocol: PROTOCOL, machine, revision, leaving: false, clockOffsetMs: 0 } as const;
      const { orders: desired } = await hub.callWithRetry(subjects.coordinator(heartbeat.name), heartbeat, {
        ...request,
        replicas: [],
      });
      revision = desired?.revision ?? revision;
      longestMs = Math.max(longestMs, performance.now() - began);
    }
    return longestMs;
  } finally {
    await hub.close();
  }
}
