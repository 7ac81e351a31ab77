/** Checks YAML from the dashboard's editor, compiles it, and previews what applying it would do. */
import { edgesOf } from "../../graph/edges.ts";
import { HeadraceError } from "../../graph/errors.ts";
import type { Graph } from "../../graph/graph.ts";
import { parseGraph } from "../../graph/load.ts";
import { InvalidGraphError, type Problem } from "../../graph/problems.ts";
import { checkBuiltins } from "../../mesh/builtins.ts";
import type { Preview } from "../../mesh/protocol/inspect/dashboard.ts";
import type { Dataflow } from "../model/dataflow.ts";
import { type Placement, place } from "../placement/place.ts";
import { afterApply } from "../reconciler/changes.ts";
import { eachReplica, nextAttempt, reconcile } from "../reconciler/reconcile.ts";
import type { State } from "../state/state.ts";
import { planOf } from "./status.ts";

const FILE = "dataflow.yml";

/** Compiles the graph that is to replace `old`. `base` is the text that the author began to edit. */
export function edited(old: Graph, source: string, base: string | undefined): Graph {
  if (base === undefined || base === old.source) return read(source, old).graph;
  throw new HeadraceError(
    "conflict",
    "Somebody has changed the dataflow since this edit began. Download yours, and load the page again.",
  );
}

export function preview(state: State, source: string, dataflow: Dataflow | undefined): Preview {
  const result: Preview = { problems: [], graph: null, placements: [], changes: [], refusal: null };
  let graph: Graph;
  try {
    const loaded = read(source, dataflow?.graph);
    graph = loaded.graph;
    result.problems = listed(loaded.warnings, "warning");
  } catch (error) {
    if (!(error instanceof InvalidGraphError)) throw error;
    return { ...result, problems: listed(error.problems, "error") };
  }
  const attempt = (step: () => Placement[]): Placement[] | undefined => {
    try {
      return step();
    } catch (error) {
      if (!(error instanceof HeadraceError)) throw error;
      result.refusal ??= error.message;
      return undefined;
    }
  };
  const placements =
    (dataflow && attempt(() => simulate(state, dataflow, graph, result))) ??
    attempt(() => place(graph, state.candidates(dataflow)));
  return { ...result, graph: outlineOf(graph), placements: planOf(placements ?? []).nodes };
}

function read(source: string, old: Graph | undefined): { graph: Graph; warnings: Problem[] } {
  const { graph, warnings } = parseGraph(source, FILE);
  checkBuiltins(graph, FILE);
  // The editor cannot change files, so a node that names the same files keeps its fingerprint.
  const prints = new Map(old?.nodes.map(({ id, fingerprint }) => [id, fingerprint]));
  const nodes = graph.nodes.map((node) =>
    prints.get(node.id) ? { ...node, fingerprint: prints.get(node.id) } : node,
  );
  return { graph: { ...graph, nodes, source }, warnings };
}

/** Applies the graph to a copy of the record, and skips ahead to when every changed replica has started again. */
function simulate(state: State, dataflow: Dataflow, graph: Graph, result: Preview): Placement[] {
  const snapshot = { ...state.snapshotOf(dataflow), graph };
  const { record, changes } = afterApply(dataflow.record, dataflow.graph, snapshot, dataflow.record);
  result.changes = changes;
  const changed = new Set(changes.map(({ node }) => node));
  const counts = new Map(graph.nodes.map(({ id, replicas }) => [id, replicas]));
  const replicas = record.replicas.filter(({ node, replica }) => replica < (counts.get(node) ?? 0));
  const drained = { ...record, replicas, retiring: [] };
  const reborn = eachReplica(drained, (replica) =>
    changed.has(replica.node) ? nextAttempt(replica, drained, snapshot, "placement") : replica,
  );
  return reconcile(reborn, snapshot).replicas;
}

function listed(problems: Problem[], severity: "error" | "warning"): Preview["problems"] {
  return problems.map(({ line, column, message }) => ({ severity, message, line, column }));
}

function outlineOf(graph: Graph): Preview["graph"] {
  return {
    nodes: graph.nodes.map(({ id, inputs, outputs, deploy }) => ({
      id,
      inputs: inputs.map((input) => input.id),
      outputs,
      pin: deploy.machine ?? null,
    })),
    edges: edgesOf(graph).map(({ from, to }) => ({
      from: `${from.node}/${from.output}`,
      to: `${to.node}/${to.input.id}`,
    })),
  };
}
