/** `run(flow)`: a built dataflow from start to end, on a private cluster in the calling program. */
import { resolve } from "node:path";
import { HeadraceError } from "../../graph/errors.ts";
import type { Graph } from "../../graph/graph.ts";
import { formatProblem, InvalidGraphError, quote } from "../../graph/problems.ts";
import { checkBuiltins } from "../../mesh/builtins.ts";
import type { DataflowStatus } from "../../mesh/protocol/api.ts";
import type { LogEntry } from "../../mesh/protocol/logs.ts";
import { compileDraft } from "../../node-api/typescript/builder/document.ts";
import { type Draft, draftOf } from "../../node-api/typescript/builder/draft.ts";
import type { RunOptions, RunOutcome } from "../../node-api/typescript/builder/outcome.ts";
import { HookProcess } from "../hooks/hooks.ts";
import { untilEnded } from "../remote/follow.ts";
import { note, writeLine } from "../terminal/output.ts";
import { logFormatter, streamFor } from "../views/node-logs.ts";
import { InlineHosts } from "./inline-hosts.ts";
import { startPrivateCluster } from "./private-cluster.ts";

/** The name that problems show in place of a file's. */
const PLACE = "dataflow";

export async function runInProcess(flow: unknown, options: RunOptions): Promise<RunOutcome> {
  const draft = draftOf(flow);
  if (!draft) throw new HeadraceError("invalid", "run() needs a dataflow, as dataflow() returns it.");
  const { graph, warnings } = compileDraft(draft, PLACE, "inline.js");
  checkBuiltins(graph, PLACE);
  for (const warning of warnings) note(`Warning: ${formatProblem(warning)}`);

  const hosts = new InlineHosts(draft, graph, PLACE);
  refuseRestarts(hosts.graph);
  // After an abort, its reason is the outcome, whatever else the stop has led to.
  const status = await execute(hosts, options).finally(() => options.signal?.throwIfAborted());
  if (status.state === "failed") {
    const failure = status.error ?? "The dataflow failed.";
    throw new HeadraceError("failed", failure, { cause: hosts.causeOf(failure) });
  }
  return outcomeOf(draft, status, [...hosts.results, ...status.results]);
}

/** A restart needs a new process, since the old attempt's closures and pending work would stay in this one. */
function refuseRestarts({ nodes }: Graph): void {
  const problems = nodes
    .filter(({ program }) => program.kind === "dynamic" && program.awaited)
    .filter(({ restart, healthCheckMs }) => restart || healthCheckMs)
    .map(({ id, durable, restart }) => {
      const key = durable ? "durable" : restart ? "restartPolicy" : "healthCheckTimeout";
      const message = `node ${quote(id)} runs in the calling process, which cannot be killed and restarted, so ${quote(key)} cannot apply to it. Turn that off for this node, give the operator by its path, or run the module with "headrace run".`;
      return { file: PLACE, message };
    });
  if (problems.length > 0) throw new InvalidGraphError(problems);
}

async function execute(hosts: InlineHosts, options: RunOptions): Promise<DataflowStatus> {
  const { graph } = hosts;
  const { signal = new AbortController().signal, onLog = logPrinter(graph) } = options;
  const folder = resolve(options.folder ?? ".");
  signal.throwIfAborted();
  const cluster = await startPrivateCluster(graph, {
    log: () => {},
    onNodeLog: onLog,
    onAwaited: hosts.attend,
    signal,
  });
  let stop = (): void => {};
  let hooks: HookProcess | undefined;
  try {
    const { client } = cluster;
    hooks = await HookProcess.load(graph, folder);
    const first = await client.start({ name: graph.name ?? PLACE, graph, code: { folder } });
    stop = () => void client.stop(first.id).catch(() => {});
    signal.addEventListener("abort", stop);
    if (signal.aborted) stop();
    const ended = untilEnded(client, first);
    return await Promise.race([
      hooks?.accompany(client, first, ended) ?? ended,
      cluster.failed,
      hosts.failed,
    ]);
  } finally {
    signal.removeEventListener("abort", stop);
    hooks?.close();
    hosts.close();
    await cluster.close();
  }
}

function logPrinter({ nodes }: Graph): (entry: LogEntry) => void {
  const format = logFormatter(nodes.map(({ id, replicas }) => ({ id, replica: replicas - 1 })));
  return (entry) => {
    if (entry.level !== "debug") writeLine(streamFor(entry, false), format(entry));
  };
}

function outcomeOf(
  { members }: Draft,
  status: DataflowStatus,
  returned: DataflowStatus["results"],
): RunOutcome {
  function results({ id }: { id: string }): never[] {
    const member = members.get(id);
    if (!member) throw new HeadraceError("invalid", `This dataflow has no node ${quote(String(id))}.`);
    return status.nodes
      .filter((node) => node.id === (member.group ?? member.id))
      .map(
        (_, replica) => returned.find((one) => one.node === id && one.replica === replica)?.value as never,
      );
  }
  function result(node: { id: string }): never {
    const all = results(node);
    if (all.length === 1) return all[0] as never;
    throw new HeadraceError(
      "invalid",
      `Node ${quote(node.id)} has ${all.length} replicas. Use results(), which lists them.`,
    );
  }
  return { result, results, status };
}
