/** The rules that a well-formed graph must also keep, whether it came from a file or over the network. */

import { messageOf } from "../errors.ts";
import { type Graph, type GraphNode, maxTotalReplicas } from "../graph.ts";
import { checkIsolation } from "../isolation.ts";
import { type Issue, maxProblems, type Path, quote, unprintable } from "../problems.ts";
import { isTimer, timerAdvice } from "../schema/sources.ts";
import { formatBytes } from "../text/quantities.ts";
import { adviceAmong, didYouMean } from "../text/suggest.ts";
import { checkVariables, secretsIn } from "../text/variables.ts";
import { laterKeyOf } from "../version.ts";
import { checkEdges, checkInputs, checkOperators } from "./check-operators.ts";
import { isLogSource, LOG_NODE, logAdvice, logFilterOf } from "./log-inputs.ts";
import { checkPython } from "./python.ts";
import { checkRecovery } from "./recovery.ts";

type CodeFile = { path: string; sha256?: string };

const maxNameBytes = 128;
const maxGraphBytes = 4 * 1024 * 1024;

/**
 * Paths in the result lead into `graph`. An input may read an unknown output of a node in `unsure`. Those are the
 * nodes whose outputs the loader could not read, so that one mistake gives one message.
 */
export function checkGraph(graph: Graph, unsure: ReadonlySet<string> = new Set()): Issue[] {
  const issues: Issue[] = [];
  for (const issue of issuesOf(graph, unsure)) if (issues.push(issue) > maxProblems) break;
  return issues;
}

function* issuesOf(graph: Graph, unsure: ReadonlySet<string>): Generator<Issue> {
  if (graph.name !== undefined) yield* checkName(graph.name, ["name"], "the dataflow's name");
  if (graph.name === "." || graph.name === "..") {
    yield {
      path: ["name"],
      message: `a dataflow cannot be named ${quote(graph.name)}, which a URL cannot hold.`,
    };
  }
  const outputs = new Map<string, Set<string>>();
  for (const node of graph.nodes) {
    outputs.set(node.id, new Set([...(outputs.get(node.id) ?? []), ...node.outputs]));
  }
  const ids = graph.nodes.map((node) => node.id);
  for (const [index, id] of repeats(ids)) {
    yield { path: ["nodes", index, "id"], message: `two nodes have the id ${quote(id)}. Rename one.` };
  }

  const replicas = graph.nodes.reduce((sum, node) => sum + node.replicas, 0);
  if (replicas > maxTotalReplicas) {
    const message = `the nodes have ${replicas} replicas together, but the limit is ${maxTotalReplicas}. Use fewer.`;
    yield { path: ["nodes"], inKey: true, message };
  }
  for (const [index, plugin] of (graph.plugins ?? []).entries()) {
    if (plugin.trim() !== "" && !unprintable.test(plugin)) continue;
    yield { path: ["plugins", index], message: `${quote(plugin)} cannot be the path of a plugin.` };
  }

  let bytes = 0;
  for (const [index, node] of graph.nodes.entries()) {
    for (const found of [
      checkNames(node),
      checkLogOutputs(node),
      checkProcess(node),
      checkRecovery(node),
      checkIsolation(node),
      checkPython(node),
      checkPreload(node),
      checkVersion(node, graph),
      checkOperators(node),
      checkInputs(node),
      checkSources(node, outputs, unsure),
    ]) {
      for (const { path, message } of found) {
        yield { path: ["nodes", index, ...path], message: `node ${quote(node.id)}${message}` };
      }
    }
    bytes += Buffer.byteLength(JSON.stringify(node));
    if (bytes > maxGraphBytes) {
      const message = `with its defaults filled in, the dataflow is larger than ${formatBytes(maxGraphBytes)}. Keep data in files of its own.`;
      return yield { path: [], message };
    }
  }
  yield* checkEdges(graph);
}

/** In a graph of an earlier version, a daemon of an earlier release would take the node and drop the key. */
function* checkVersion(node: GraphNode, { version }: Graph): Generator<Issue> {
  const key = laterKeyOf(node);
  if (key && version < 3) yield { path: ["id"], message: ` has ${key}, so its graph's "version" must be 3.` };
}

/** A process that is loaded early is held when it connects, so it must be one that does nothing until then. */
function* checkPreload({
  preload,
  program,
  inputs,
  outputs,
  sendStdoutAs,
  sendLogsAs,
}: GraphNode): Generator<Issue> {
  if (!preload) return;
  const refusal = (cause: string): Issue => ({
    path: ["preload"],
    message: ` cannot have "preload", since ${cause}.`,
  });
  if (program.kind === "dynamic") yield refusal("it is started by hand");
  else if (inputs.length + outputs.length === 0) yield refusal("it has no ports, and so may never connect");
  else if (sendStdoutAs ?? sendLogsAs)
    yield refusal("its lines are sent from its launch, so two processes would send at once");
}

function* checkNames(node: GraphNode): Generator<Issue> {
  yield* checkName(node.id, ["id"], ": its id");
  if (node.id.includes("/")) {
    yield { path: ["id"], message: `: its id cannot hold "/", which ends a node's id in a source.` };
  }
  if (node.deploy.machine !== undefined) {
    yield* checkName(node.deploy.machine, ["deploy", "machine"], ": its machine's id");
  }
  const operators = (node.operators ?? []).map((operator) => operator.id);
  for (const [index, id] of operators.entries()) {
    if (id !== "") yield* checkName(id, ["operators", index, "id"], `: the id of operator ${quote(id)}`);
  }
  for (const [index, id] of repeats(operators)) {
    yield {
      path: ["operators", index, "id"],
      message: ` has two operators with the id ${quote(id)}. Rename one.`,
    };
  }
  const inputs = node.inputs.map((input) => input.id);
  for (const [index, id] of inputs.entries()) {
    yield* checkName(id, ["inputs", index, "id"], `: the id of input ${quote(id)}`);
  }
  for (const [index, id] of repeats(inputs)) {
    yield { path: ["inputs", index, "id"], message: ` has the input ${quote(id)} twice. Rename one.` };
  }
  for (const [index, id] of node.outputs.entries()) {
    yield* checkName(id, ["outputs", index], `: the id of output ${quote(id)}`);
    if (isTimer(`${node.id}/${id}`)) {
      const message = `: ${quote(`${node.id}/${id}`)} would be read as a timer. Rename the node or the output.`;
      yield { path: ["outputs", index], message };
    }
  }
  for (const [index, id] of repeats(node.outputs)) {
    yield { path: ["outputs", index], message: ` lists the output ${quote(id)} twice. Remove one.` };
  }
}

/** The outputs on which the daemon sends for the node. */
function* checkLogOutputs(node: GraphNode): Generator<Issue> {
  for (const [field, what] of [
    ["sendStdoutAs", "lines"],
    ["sendLogsAs", "log"],
  ] as const) {
    const output = node[field];
    if (output === undefined) continue;
    if (!node.outputs.includes(output)) {
      const advice = adviceAmong(output, new Set(node.outputs), `Add it to that node's "outputs".`);
      yield { path: [field], message: ` has no output ${quote(output)} to send its ${what} on.${advice}` };
    }
    if (node.program.kind === "dynamic")
      yield { path: [field], message: " is dynamic, so no daemon sees the lines that it writes." };
  }
}

function* checkName(name: string, path: Path, subject: string): Generator<Issue> {
  const bytes = Buffer.byteLength(name);
  if (name.trim() === "") yield { path, message: `${subject} must not be blank.` };
  else if (unprintable.test(name)) yield { path, message: `${subject} must be printable text on one line.` };
  else if (bytes > maxNameBytes) {
    yield { path, message: `${subject} takes ${bytes} bytes, but the limit is ${maxNameBytes}. Shorten it.` };
  }
}

/** Finds what an operating system would refuse to start, or would start with other arguments than were written. */
function* checkProcess(node: GraphNode): Generator<Issue> {
  const expanded: [Path, string, string][] = [];
  const files = (node.operators ?? []).map((operator, index): [Path, string, CodeFile] => [
    ["operators", index, "path"],
    operator.id ? `the path of operator ${quote(operator.id)}` : "its path",
    operator,
  ]);
  if (node.program.kind === "path") files.push([["program", "path"], "its path", node.program]);
  for (const [path, subject, file] of files) {
    expanded.push([path, subject, file.path]);
    if (secretsIn(file.path).length > 0)
      yield { path, message: `: ${subject} names a secret, which others could see there. Pass it in "env".` };
    if (file.path.trim() === "") yield { path, message: `: ${subject} is blank.` };
    if (/^https:\/\//i.test(file.path) && file.sha256 === undefined) {
      yield {
        path,
        message: `: ${subject} is a download, so it needs "sha256" beside it: the file's checksum, as sha256sum prints it.`,
      };
    }
  }
  for (const [name, value] of Object.entries(node.env)) {
    expanded.push([["env", name], `the variable ${quote(name)}`, value]);
    if (name === "" || name.includes("=") || unprintable.test(name)) {
      const message = `: ${quote(name)} cannot name a variable. Write NAME: value, with no "=" in the name.`;
      yield { path: ["env", name], message };
    }
  }
  for (const [path, subject, text] of expanded) {
    try {
      checkVariables(text);
    } catch (error) {
      yield { path, message: `: in ${subject}, ${messageOf(error)}` };
    }
  }
  const verbatim: [Path, string, string][] = [
    [["args"], "an argument", node.args.join("")],
    [["build"], "its build script", node.build ?? ""],
    [["workingDirectory"], "its working directory", node.workingDirectory ?? ""],
  ];
  for (const [path, subject, text] of [...expanded, ...verbatim]) {
    if (text.includes("\0")) yield { path, message: `: ${subject} holds a NUL character. Remove it.` };
  }
}

function* checkSources(
  node: GraphNode,
  outputs: Map<string, Set<string>>,
  unsure: ReadonlySet<string>,
): Generator<Issue> {
  for (const [index, { source }] of node.inputs.entries()) {
    if (source.kind !== "output" || unsure.has(source.node)) continue;
    const known = outputs.get(source.node);
    if (known?.has(source.output)) continue;
    const reason = isLogSource(`${source.node}/${source.output}`)
      ? logMistake(source.output, outputs)
      : known
        ? `${quote(source.node)} has no output ${quote(source.output)}.${adviceAmong(source.output, known, `Add it to that node's "outputs".`)}`
        : `there is no node ${quote(source.node)}.${nodeAdvice(source, outputs.keys())}`;
    const message = ` reads ${quote(`${source.node}/${source.output}`)}, but ${reason}`;
    yield { path: ["inputs", index, "source"], message };
  }
}

function logMistake(output: string, nodes: Map<string, unknown>): string {
  const filter = logFilterOf(output);
  if (!filter) return `that names no logs. ${logAdvice}`;
  if (filter.node !== undefined && !nodes.has(filter.node))
    return `there is no node ${quote(filter.node)}.${didYouMean(filter.node, nodes.keys())}`;
  return `a node of the file has the id ${quote(LOG_NODE)}, which the logs need. Rename it.`;
}

function nodeAdvice({ node, output }: { node: string; output: string }, ids: Iterable<string>): string {
  const meantTimer = ["dora", "headrace", "timer"].includes(node) || output.startsWith("timer/");
  return meantTimer ? ` ${timerAdvice}` : didYouMean(node, ids);
}

/** Each name that has come before, with its index. */
function* repeats(names: string[]): Generator<[number, string]> {
  const seen = new Set<string>();
  for (const [index, name] of names.entries()) {
    if (seen.has(name)) yield [index, name];
    seen.add(name);
  }
}
