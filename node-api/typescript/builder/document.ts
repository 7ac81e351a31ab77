/** Writes a draft as the document that a dataflow file would hold, and has it compiled like one. */
import { compile } from "../../../graph/compile/compile.ts";
import { messageOf } from "../../../graph/errors.ts";
import type { Graph } from "../../../graph/graph.ts";
import { InvalidGraphError, type Problem, quote } from "../../../graph/problems.ts";
import { DEFINITION, type Definition } from "../../runtime/operator-host/definition.ts";
import { conform } from "../../runtime/operator-host/schema.ts";
import { ERROR_OUTPUT } from "../../runtime/operator-instance.ts";
import type { Draft, Keys, Member, Port } from "./draft.ts";
import { inlineOperator, memberPath } from "./member.ts";

/** `file` names the dataflow in problems, and `module` in the paths of its inline operators. */
export function compileDraft(
  draft: Draft,
  file: string,
  module: string,
): { graph: Graph; warnings: Problem[] } {
  const { graph, issues, warnings } = compile(documentOf(draft, module));
  const messages = [
    ...[...draft.members.values()].flatMap(faultsOf),
    ...issues.map(({ message }) => message),
  ];
  if (!graph || messages.length > 0)
    throw new InvalidGraphError(messages.map((message) => ({ file, message })));
  return { graph, warnings: warnings.map(({ message }) => ({ file, message })) };
}

function documentOf({ keys, members, groups }: Draft, module: string): Keys {
  const wanted = new Map<Member, Port[]>([...members.values()].map((member) => [member, []]));
  for (const { inputs, queries } of members.values()) {
    for (const port of [...[...inputs.values()].map(({ source }) => source), ...queries.values()])
      if (typeof port !== "string") wanted.get(port.member)?.push(port);
  }

  const nodes: Keys[] = [];
  const grouped = new Map([...groups.keys()].map((id) => [id, [] as Keys[]]));
  const addGroup = (id: string) => nodes.push({ ...spelt(groups.get(id)), id, operators: grouped.get(id) });
  for (const [member, ports] of wanted) {
    const { id, group, implementation } = member;
    const { params, outputs, queryables, ...rest } = member.keys;
    const path = typeof implementation === "string" ? implementation : memberPath(module, member);
    const program = { path, params, ...portsOf(member, ports) };
    if (group !== undefined) {
      if (grouped.get(group)?.push({ ...spelt(rest), id, ...program }) === 1) addGroup(group);
    } else if (typeof implementation === "string") nodes.push({ ...spelt(rest), id, ...program });
    else nodes.push({ ...spelt(rest), id, operator: program });
  }
  for (const [id, operators] of grouped) if (operators.length === 0) addGroup(id);
  return { ...spelt(keys), nodes };
}

/** A member that declares no outputs or queryables gets those that other members have asked for. */
function portsOf(member: Member, wanted: Port[]): Keys {
  const declared = definitionOf(member)?.ports;
  const names = (kind: Port["kind"], own: string[] = [], given: unknown = []): unknown[] => {
    const used = wanted.filter((port) => port.kind === kind).map(({ name }) => name);
    const known = [...own.filter((name) => name !== ERROR_OUTPUT || used.includes(name)), ...[given].flat()];
    return [...new Set(known.length > 0 || own.length > 0 ? known : used)];
  };
  return {
    inputs: Object.fromEntries(
      [...member.inputs].map(([name, { source, keys }]) => [
        name,
        { ...spelt(keys), source: typeof source === "string" ? source : source.address },
      ]),
    ),
    outputs: names("output", declared?.outputs, member.keys.outputs),
    queries: Object.fromEntries([...member.queries].map(([name, { address }]) => [name, address])),
    queryables: names("queryable", declared?.queryables, member.keys.queryables),
  };
}

/** Finds the faults that take the operator's own definition to see, and that the file's checks therefore miss. */
function faultsOf(member: Member): string[] {
  const subject = `node ${quote(member.address)}`;
  if (member.implementation === undefined)
    return [`${subject} is declared, but has no implementation. Give it one with implement().`];
  const definition = definitionOf(member);
  if (!definition) return [];
  const { inputs, queries, queryables } = definition.ports;
  const faults = queries
    .filter((name) => !member.queries.has(name))
    .map((name) => `${subject}: nothing answers its query ${quote(name)}. Connect it to a queryable.`);
  if (inputs.length > 0 && member.inputs.size === 0 && queryables.length === 0)
    faults.push(`${subject}: nothing feeds it. Connect ${inputs.map(quote).join(" or ")}.`);
  const timed = [...member.inputs.values()].some(({ source }) => typeof source === "string");
  if (timed && typeof member.implementation === "function")
    faults.push(`${subject}: a function is not called for a timer's ticks. Use a vertex with "tick".`);
  try {
    if (definition.params) conform(definition.params, member.keys.params ?? {}, '"params"');
  } catch (error) {
    faults.push(`${subject}: ${messageOf(error)}.`);
  }
  return faults;
}

function definitionOf(member: Member): Definition | undefined {
  return inlineOperator(member)?.[DEFINITION];
}

/** Converts keys from camel case to the file's spelling. */
function spelt(keys: Keys = {}): Keys {
  const spelling = (key: string): string =>
    key === "workingDirectory"
      ? "working-directory"
      : key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
  return Object.fromEntries(Object.entries(keys).map(([key, value]) => [spelling(key), value]));
}
