/** The cluster behind `run`: a coordinator and its daemons in this process, in a temporary folder. */

import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startCoordinator } from "../../coordinator/coordinator.ts";
import { startDaemon } from "../../daemon/daemon.ts";
import { detectCapacity } from "../../daemon/host/capacity.ts";
import { detectGpus } from "../../daemon/host/gpus.ts";
import { HeadraceError } from "../../graph/errors.ts";
import type { Graph, Resources } from "../../graph/graph.ts";
import { formatBytes } from "../../graph/text/quantities.ts";
import { Client } from "../../mesh/client/client.ts";
import type { Ticket } from "../../mesh/protocol/api.ts";
import type { LogEntry } from "../../mesh/protocol/logs.ts";
import { removeAtDeath } from "../../mesh/system/process-reaper.ts";
import { withUndo } from "../../mesh/system/undo-stack.ts";
import { note } from "../terminal/output.ts";
import { localMachines, totalResources } from "./local-machines.ts";
import type { Service } from "./service.ts";

/** Each machine costs a NATS server. */
const MAX_MACHINES = 64;

export async function startPrivateCluster(
  graph: Graph,
  options: {
    log(line: string): void;
    onNodeLog(entry: LogEntry): void;
    onAwaited?(ticket: Ticket): void;
    signal: AbortSignal;
  },
): Promise<Service & { client: Client }> {
  const realGpus = (await detectGpus()).map(({ memory }) => memory);
  const machines = localMachines(graph, realGpus);
  if (machines.length > MAX_MACHINES) {
    throw new HeadraceError(
      "failed",
      `This dataflow needs ${machines.length} machines, and "run" stands in for at most ${MAX_MACHINES}. Use "headrace start" on a cluster.`,
    );
  }
  const real = { ...(await detectCapacity()), gpus: realGpus.length };
  warnOfPretendedCapacity(totalResources(graph.nodes, realGpus), real);

  const folder = await mkdtemp(join(tmpdir(), "headrace-"));
  removeAtDeath(folder);
  return withUndo(async (undo) => {
    undo.push(() => rm(folder, { recursive: true, force: true }));
    const coordinator = await startCoordinator({
      listen: { host: "127.0.0.1", port: 0 },
      dataDir: join(folder, "hub"),
      private: true,
      // The daemons are in this process, so their silence can only mean that the host or the hub is slow. A daemon
      // that really fails is reported through `failed`.
      machineTimeoutMs: Number.POSITIVE_INFINITY,
      log: (line) => options.log(`coordinator: ${line}`),
    });
    undo.push(coordinator.close);
    const daemons: Service[] = [];
    undo.push(async () => throwFirstRejection(await Promise.allSettled(daemons.map((one) => one.close()))));
    const { access } = coordinator;
    const starts = machines.map(async ({ id, labels, needs }, index) => {
      const daemon = await startDaemon({
        machine: id,
        // Not named after the machine: the folder holds a socket, whose path has to be short.
        dataDir: join(folder, String(index)),
        access: () => access,
        labels,
        capacity: Object.fromEntries(lacking(needs, real).map((kind) => [kind, needs[kind]])),
        gpuMemory: needs.gpuMemory,
        log: (line) => options.log(`daemon ${id}: ${line}`),
        onNodeLog: options.onNodeLog,
        onAwaited: options.onAwaited,
        besideCoordinator: true,
        // It holds the coordinator's token, and a dataflow's folder may be the temporary folder itself.
        hidden: [folder],
        signal: options.signal,
      });
      daemons.push(daemon);
    });
    throwFirstRejection(await Promise.allSettled(starts));
    const failed = Promise.race([coordinator, ...daemons].map((service) => service.failed));
    failed.catch(() => {});
    return { client: new Client(access), close: undo.close, failed };
  });
}

function lacking(needs: Resources, real: Resources): (keyof Resources)[] {
  return (["cpus", "memory", "gpus"] as const).filter((kind) => needs[kind] > real[kind]);
}

function warnOfPretendedCapacity(needs: Resources, real: Resources): void {
  const amounts = lacking(needs, real).map((kind) => {
    const show = kind === "memory" ? formatBytes : String;
    return `${kind}: ${show(needs[kind])} (it has ${show(real[kind])})`;
  });
  if (amounts.length > 0) note(`To fit the nodes, this computer pretends to have ${amounts.join(", ")}.`);
}

function throwFirstRejection(results: PromiseSettledResult<unknown>[]): void {
  for (const result of results) if (result.status === "rejected") throw result.reason;
}
