/**
 * The builder: it records nodes and edges in a draft. Its types are in types.ts, and the draft is checked like a
 * file.
 */
import { HeadraceError } from "../../../graph/errors.ts";
import { quote } from "../../../graph/problems.ts";
import { isOperator } from "../../runtime/operator-host/definition.ts";
import { DRAFT, type Draft, type Keys, type Member, Port } from "./draft.ts";
import type { Dataflow, DataflowOptions } from "./types.ts";

/**
 * Begins a dataflow that is built in code, with typed ports. The options are the top-level keys of a dataflow file.
 * Pass it to `run`, or make it a module's default export for `headrace start`.
 *
 * @example
 * ```ts
 * const flow = dataflow();
 * const words = flow.node("words", () => ["mill", "wheel"]);
 * flow.node("lengths", (word) => word.length, { input: words, replicas: 2 });
 * export default flow;
 * ```
 */
export function dataflow(options: DataflowOptions = {}): Dataflow {
  const draft: Draft = { keys: { ...options }, members: new Map(), groups: new Map() };
  const flow = {
    [DRAFT]: draft,
    ...scope(draft, undefined),
    group(id: string, keys: Keys = {}) {
      claim(draft, id, id);
      draft.groups.set(id, { ...keys });
      return scope(draft, id);
    },
    connect(from: unknown, to: unknown, keys: Keys = {}) {
      if (from instanceof Port && from.kind === "query") return ask(own(draft, from).member, from.name, to);
      const { member, name } = own(draft, portOf(to, "input", "The second argument of connect"));
      feed(member, name, { ...keys, source: from });
    },
  };
  return flow as unknown as Dataflow;
}

function scope(draft: Draft, group: string | undefined) {
  function declare(id: string, options: Keys = {}): Handle {
    const address = group === undefined ? id : `${group}/${id}`;
    claim(draft, id, address);
    const { input = [], inputs = {}, queries = {}, ...keys } = options;
    const member: Member = { draft, id, group, address, keys, inputs: new Map(), queries: new Map() };
    for (const [index, source] of [input].flat().entries())
      feed(member, index === 0 ? "in" : `in.${index + 1}`, source);
    for (const [name, source] of Object.entries(inputs as Keys)) feed(member, name, source);
    for (const [name, queryable] of Object.entries(queries as Keys)) ask(member, name, queryable);
    draft.members.set(address, member);
    return new Handle(member);
  }
  function node(id: string, implementation: unknown, options?: Keys): Handle {
    const handle = declare(id, options);
    handle.implement(implementation);
    return handle;
  }
  return { declare, node };
}

class Handle {
  readonly id: string;
  readonly #member: Member;

  constructor(member: Member) {
    this.id = member.address;
    this.#member = member;
  }

  input(name: string): Port {
    return new Port(this.#member, "input", name);
  }

  output(name: string): Port {
    return new Port(this.#member, "output", name);
  }

  query(name: string): Port {
    return new Port(this.#member, "query", name);
  }

  queryable(name: string): Port {
    return new Port(this.#member, "queryable", name);
  }

  implement(implementation: unknown, keys: Keys = {}): void {
    if (this.#member.implementation !== undefined) refuse(`Node ${quote(this.id)} is implemented already.`);
    if (!isOperator(implementation) && !["string", "function"].includes(typeof implementation))
      refuse(`Node ${quote(this.id)} needs an operator, a function, a path or a URL.`);
    this.#member.implementation = implementation as Member["implementation"];
    Object.assign(this.#member.keys, keys);
  }
}

function claim({ members, groups }: Draft, id: string, address: string): void {
  if (typeof id !== "string") refuse("The first argument must be the node's id, as text.");
  if (members.has(address) || groups.has(address))
    refuse(`There is a node ${quote(address)} already. Give each an id of its own.`);
}

function feed(member: Member, name: string, given: unknown): void {
  const subject = `The input ${quote(name)} of node ${quote(member.address)}`;
  if (member.inputs.has(name))
    refuse(`${subject} is connected already. To merge sources, list them in "input".`);
  const { source, ...keys } = ("source" in Object(given) ? given : { source: given }) as Keys;
  member.inputs.set(name, {
    source: typeof source === "string" ? source : own(member.draft, portOf(source, "output", subject)),
    keys,
  });
}

function ask(member: Member, name: string, queryable: unknown): void {
  const subject = `The query ${quote(name)} of node ${quote(member.address)}`;
  if (member.queries.has(name)) refuse(`${subject} is connected already.`);
  member.queries.set(name, own(member.draft, portOf(queryable, "queryable", subject)));
}

/** A node stands for its `in` or its `out`. */
function portOf(given: unknown, kind: Port["kind"], subject: string): Port {
  if (given instanceof Handle && kind === "input") return given.input("in");
  if (given instanceof Handle && kind === "output") return given.output("out");
  if (given instanceof Port && given.kind === kind) return given;
  return refuse(`${subject} needs a node's ${kind}, as node.${kind}("name") returns it.`);
}

function own(draft: Draft, port: Port): Port {
  if (port.member.draft !== draft) refuse(`${quote(port.address)} belongs to another dataflow.`);
  return port;
}

function refuse(message: string): never {
  throw new HeadraceError("invalid", message);
}
