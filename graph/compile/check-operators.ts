/** The rules for operators, pull and queries. Messages about one node continue a sentence that names it. */
import { type Edge, edgesOf, operatorOf } from "../edges.ts";
import type { Graph, GraphNode } from "../graph.ts";
import { type Issue, type Path, quote } from "../problems.ts";

export function* checkOperators(node: GraphNode): Generator<Issue> {
  const { operators, program } = node;
  if (!operators) {
    if (program.kind === "host") yield { path: ["program"], message: " is a host, but has no operators." };
    return;
  }
  if (program.kind === "path" || program.kind === "ros2")
    yield { path: ["program"], message: " has both a program and operators." };
  const pythons = operators.filter(({ kind }) => kind === "python");
  if (new Set(pythons.map(({ condaEnv }) => condaEnv)).size > 1) {
    const message = `: its Python operators differ in "conda_env". Give each environment a node of its own.`;
    yield { path: ["id"], message };
  }
  const ids = new Set(operators.map(({ id }) => id));
  const faulty = [...operators.entries()].filter(
    ([, { id }]) => id.includes("/") || (!id && operators.length > 1),
  );
  for (const [index, { id }] of faulty) {
    const message = id
      ? `: the id of operator ${quote(id)} cannot hold "/", which ends an operator's id in a source.`
      : " has several operators, so each needs an id.";
    yield { path: ["operators", index, "id"], message };
  }
  if (faulty.length > 0 || ids.has("")) return;
  const ports = [
    ...node.inputs.map(({ id }, index): [Path, string] => [["inputs", index, "id"], id]),
    ...node.outputs.map((id, index): [Path, string] => [["outputs", index], id]),
  ];
  for (const [path, id] of ports) {
    if (id.includes("/") && ids.has(operatorOf(node, id))) continue;
    yield { path, message: `: its port ${quote(id)} belongs to none of its operators.` };
  }
}

export function* checkInputs(node: GraphNode): Generator<Issue> {
  const outputs = new Set(node.outputs);
  const asked = new Set<string>();
  for (const [
    index,
    { id, source, policy, manual, partitionBy, timeoutMs, budgetMs, query },
  ] of node.inputs.entries()) {
    const fault = (field: string, text: string): Issue => ({
      path: ["inputs", index, field],
      message: `: its input ${quote(id)} ${text}`,
    });
    if (source.kind === "timer" && partitionBy !== undefined) {
      yield fault(
        "partitionBy",
        "is a timer, whose ticks have no fields to partition by. Each replica gets every tick.",
      );
    }
    if (source.kind === "timer" && (policy === "pull" || query))
      yield fault("source", "is a timer, which ticks unasked.");
    if (source.kind === "timer" && timeoutMs !== undefined)
      yield fault("timeoutMs", 'is a timer, which never falls silent. Remove its "input_timeout".');
    if (source.kind === "timer" && budgetMs !== undefined) {
      yield fault(
        "budgetMs",
        'is a timer, whose ticks come from no source. Put "latency_budget" on an input further down.',
      );
    }
    if (manual && policy !== "pull") yield fault("manual", "makes requests, but does not pull.");
    if (!query) continue;
    if (budgetMs !== undefined)
      yield fault(
        "budgetMs",
        `is for a query, which is timed as part of its caller's handler and takes no budget.`,
      );
    if (policy !== "backpressure" || partitionBy !== undefined) {
      yield fault("query", "is for a query, so it must use backpressure and cannot be partitioned.");
    }
    if (!outputs.has(query.output) || operatorOf(node, query.output) !== operatorOf(node, id)) {
      yield fault("query", `is for a query, but has no output ${quote(query.output)} beside it.`);
    }
    if (query.side === "server") continue;
    const key = `${operatorOf(node, id)}/${query.name}`;
    if (asked.has(key)) yield fault("query", `is for a second query named ${quote(query.name)}.`);
    asked.add(key);
  }
}

/** Paths lead into the graph, and messages are whole. */
export function* checkEdges(graph: Graph): Generator<Issue> {
  const nodes = new Map(graph.nodes.map((node) => [node.id, node]));
  const paths = new Map(
    graph.nodes.flatMap((node, nodeIndex) =>
      node.inputs.map((input, index) => [input, ["nodes", nodeIndex, "inputs", index, "source"]] as const),
    ),
  );
  const edges = edgesOf(graph);
  // By the output that each sends on, the edges on which the sides of queries receive.
  const sides = new Map<string, Edge>();
  for (const edge of edges) {
    const { node, input } = edge.to;
    if (input.query) sides.set(`${node}/${input.query.output}`, edge);
  }
  for (const edge of edges) {
    const { from, to } = edge;
    const withinUnit =
      from.node === to.node &&
      operatorOf(nodes.get(to.node), from.output) === operatorOf(nodes.get(to.node), to.input.id);
    const fault = faultOf(edge, sides.get(`${from.node}/${from.output}`), withinUnit);
    if (fault) yield { path: paths.get(to.input) ?? [], message: `node ${quote(to.node)} ${fault}` };
  }
}

/** `back` is the edge that comes to the sender, if it sends as one side of a query. */
function faultOf(
  { from, to, cyclic }: Edge,
  back: Edge | undefined,
  withinUnit: boolean,
): string | undefined {
  const { id, policy, query } = to.input;
  const source = quote(`${from.node}/${from.output}`);
  if (!query) {
    if (back) return `reads ${source}, which belongs to a query. Only its other side may read it.`;
    if (policy !== "pull" || !cyclic) return undefined;
    return `pulls ${source} on a cycle, where each would wait for the next to ask. Give input ${quote(id)} "queue_policy: backpressure".`;
  }
  if (
    back?.from.node !== to.node ||
    back.from.output !== query.output ||
    back.to.input.query?.side === query.side
  ) {
    return `reads ${source} for the query ${quote(query.name)}, but that is not the query's other side.`;
  }
  if (!withinUnit || query.side === "server") return undefined;
  return `asks itself the query ${quote(query.name)}, and could not answer while it waits. Call a function, or answer in another operator.`;
}
