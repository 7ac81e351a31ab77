/** Rewrites a graph for `record` and `replay`: a recorder is added, or players take the recorded nodes' places. */

import { edgesOf } from "../../graph/edges.ts";
import { HeadraceError } from "../../graph/errors.ts";
import type { Graph, GraphNode } from "../../graph/graph.ts";
import { escapeDollars } from "../../graph/text/variables.ts";
import { distFile } from "../../mesh/package.ts";
import type { PlayerParams } from "../../nodes/recording/player.ts";
import type { RecorderParams } from "../../nodes/recording/recorder.ts";

const RECORDER_QUEUE_SIZE = 1024;
const MAX_NAME_BYTES = 128;

export interface Source {
  name: string;
  node: string;
  output: string;
}

/** The outputs that carry queries are not among them. */
export function sourcesOf({ nodes }: Graph): Source[] {
  return nodes.flatMap(({ id, inputs, outputs }) =>
    outputs
      .filter((output) => !inputs.some(({ query }) => query?.output === output))
      .map((output) => ({ name: `${id}/${output}`, node: id, output })),
  );
}

export function withRecorder(
  graph: Graph,
  sources: Source[],
  folder: string,
): { graph: Graph; recorder: string } {
  let recorder = "recorder";
  for (let number = 2; graph.nodes.some(({ id }) => id === recorder); number++)
    recorder = `recorder-${number}`;
  const inputs = sources.map(({ name, node, output }, index) => ({
    id: Buffer.byteLength(name) <= MAX_NAME_BYTES ? name : String(index),
    source: { kind: "output", node, output } as const,
    policy: "backpressure" as const,
    queueSize: RECORDER_QUEUE_SIZE,
  }));
  const params: RecorderParams = {
    folder,
    sources: inputs.map(({ id, source }) => [id, `${source.node}/${source.output}`]),
  };
  const nodes = [...graph.nodes, { ...ownNode(recorder, "recorder.js"), params, inputs }];
  return { graph: { ...graph, nodes, source: undefined }, recorder };
}

/** `replaced` are ids of nodes, and `recorded` the outputs that the recording has. */
export function withPlayers(
  graph: Graph,
  replaced: Set<string>,
  recorded: Set<string>,
  params: PlayerParams,
): Graph {
  const edges = edgesOf(graph);
  const producersOf = (id: string) => edges.filter(({ to }) => to.node === id).map(({ from }) => from.node);
  const consumersOf = (id: string) => edges.filter(({ from }) => from.node === id).map(({ to }) => to.node);

  // A node in a loop with a recorded one is what the replay is for, though it may feed nothing else.
  const suppliers = new Set(replaced);
  for (const id of replaced) {
    const downstream = reach([id], consumersOf);
    for (const node of reach([id], producersOf)) if (!downstream.has(node)) suppliers.add(node);
  }
  const ends = graph.nodes.map(({ id }) => id).filter((id) => !suppliers.has(id));
  const kept = reach(ends, (id) => (replaced.has(id) ? [] : producersOf(id)));

  const played = edges.filter(
    ({ from, to }) => replaced.has(from.node) && kept.has(to.node) && !replaced.has(to.node),
  );
  if (played.length === 0) {
    throw new HeadraceError(
      "invalid",
      "No node would be left to read the recording. Choose the nodes to play with --replace.",
    );
  }
  for (const { from, to } of played) {
    if (recorded.has(`${from.node}/${from.output}`)) continue;
    throw new HeadraceError(
      "invalid",
      `Node "${to.node}" reads "${from.node}/${from.output}", which was not recorded. Record it too, or let "${from.node}" run: name only other nodes with --replace.`,
    );
  }
  const playerFor = ({ id, outputs, deploy }: GraphNode): GraphNode => {
    const player = ownNode(id, "player.js");
    const wanted = outputs.filter((output) => recorded.has(`${id}/${output}`));
    // The player is Headrace's own, and must read the recording, so it is not confined.
    const { isolation: _, ...placing } = deploy;
    return { ...player, params, outputs: wanted, deploy: { ...placing, resources: player.deploy.resources } };
  };
  const nodes = graph.nodes.filter(({ id }) => kept.has(id));
  return {
    ...graph,
    source: undefined,
    nodes: nodes.map((node) => (replaced.has(node.id) ? playerFor(node) : node)),
  };
}

function reach(starts: string[], next: (id: string) => string[]): Set<string> {
  const reached = new Set(starts);
  for (const id of reached) for (const other of next(id)) reached.add(other);
  return reached;
}

function ownNode(id: string, file: string): GraphNode {
  return {
    id,
    // A path is expanded, and this one may hold a dollar sign.
    program: { kind: "path", path: escapeDollars(distFile(file)) },
    args: [],
    env: {},
    params: {},
    inputs: [],
    outputs: [],
    replicas: 1,
    startTimeoutMs: 60_000,
    deploy: { labels: {}, resources: { cpus: 0, memory: 0, gpus: 0 } },
  };
}
