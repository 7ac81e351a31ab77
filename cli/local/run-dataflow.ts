/** Runs a graph from start to end on a private cluster, for `run`, `record` and `replay`. */
import { HeadraceError } from "../../graph/errors.ts";
import type { Graph } from "../../graph/graph.ts";
import { findBroker } from "../../mesh/nats/broker.ts";
import type { DataflowStatus } from "../../mesh/protocol/api.ts";
import type { LatencyReport } from "../../mesh/protocol/inspect/latency.ts";
import type { LogEntry } from "../../mesh/protocol/logs.ts";
import { duration, type FileFlags, fileOptions, graceOption, jsonOption } from "../arguments/options.ts";
import { HookProcess } from "../hooks/hooks.ts";
import { stopOnInterrupt, untilEnded } from "../remote/follow.ts";
import { catchInterrupts, whenAborted } from "../terminal/interrupts.ts";
import { note, writeLine } from "../terminal/output.ts";
import { loginLink } from "../views/login-link.ts";
import { logFormatter, streamFor } from "../views/node-logs.ts";
import { dynamicNodeHints, headline } from "../views/report.ts";
import { logWithTime } from "./service.ts";
import { applyEdits, type Watched } from "./watch.ts";

/** Waiting for a slow reader would stall the cluster, which shares this process. */
const MAX_UNREAD_BYTES = 64 * 2 ** 20;

export const runOptions = {
  ...fileOptions,
  "stop-after": duration("stop-after", "Stop once the dataflow has run for this long"),
  ...graceOption,
  verbose: { type: "boolean", describe: "Also show what the coordinator and the daemons do" },
  ...jsonOption,
} as const;

export interface RunFlags extends FileFlags {
  "stop-after"?: number;
  grace?: number;
  verbose?: boolean;
  json?: boolean;
  ui?: boolean;
  latency?: boolean;
}

/** The final status of a run, with its latency report if the flags ask for that. */
export type FinalStatus = DataflowStatus & { latency?: LatencyReport };

/** Shows the nodes' output as it comes, and returns the final status. */
export async function runDataflow(
  { graph, folder, name }: { graph: Graph; folder: string; name: string },
  { grace, json, verbose, ui, latency, "stop-after": stopAfter }: RunFlags,
  watched?: Watched,
): Promise<FinalStatus> {
  // The server's checksum is worked out while the cluster's code loads. The hub reports a failure.
  findBroker().catch(() => {});
  const { startPrivateCluster } = await import("./private-cluster.ts");
  const hooks = await HookProcess.load(graph, folder, json);
  const interrupts = catchInterrupts();
  const output = nodeOutput(graph, json, verbose);
  const cluster = await startPrivateCluster(graph, {
    log: verbose ? logWithTime : () => {},
    onNodeLog: output.show,
    signal: interrupts.first,
  }).catch((error) => {
    throw interrupts.first.aborted ? new HeadraceError("failed", "Interrupted before the start.") : error;
  });

  const over = new AbortController();
  let last: FinalStatus;
  let timer: NodeJS.Timeout | undefined;
  try {
    const first = await cluster.client.start({
      name,
      graph: watched?.graph ?? graph,
      code: { folder },
      watched: watched !== undefined,
    });
    if (ui) note(`Dashboard: ${(await loginLink(cluster.client)).link}`);
    if (watched) void applyEdits(cluster.client, first.id, watched, over.signal);
    const stop = stopOnInterrupt(cluster.client, first.id, interrupts, grace);
    const hint = dynamicNodeHints();
    const ended = untilEnded(cluster.client, first, (status) => {
      hint(status);
      if (status.state === "running" && stopAfter !== undefined) timer ??= setTimeout(stop, stopAfter);
    });
    last = await Promise.race([hooks?.accompany(cluster.client, first, ended) ?? ended, cluster.failed]);
    if (latency) last = { ...last, latency: await cluster.client.latency(first.id) };
    if (ui && stopAfter === undefined && !interrupts.first.aborted) {
      note(`${headline(last)} The dashboard stays open until Ctrl-C.`);
      await Promise.race([whenAborted(interrupts.first), cluster.failed]);
    }
  } finally {
    over.abort();
    clearTimeout(timer);
    await cluster.close();
  }
  if (output.skipped > 0)
    note(`Warning: ${output.skipped} lines of output were skipped: their reader was too slow.`);
  return last;
}

function nodeOutput(graph: Graph, json: boolean | undefined, verbose: boolean | undefined) {
  const format = logFormatter(graph.nodes.map(({ id, replicas }) => ({ id, replica: replicas - 1 })));
  const output = {
    skipped: 0,
    show(entry: LogEntry): void {
      if (entry.level === "debug" && !verbose) return;
      const stream = streamFor(entry, json);
      if (stream.writableLength > MAX_UNREAD_BYTES) output.skipped++;
      else writeLine(stream, format(entry));
    },
  };
  return output;
}
