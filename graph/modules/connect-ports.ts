/** Joins a module's ports to the nodes inside and around it. */

import { isLogSource } from "../compile/log-inputs.ts";
import type { Source } from "../parse/yaml.ts";
import { maxProblems, type Problem, quote } from "../problems.ts";
import { isTimer } from "../schema/sources.ts";
import { isMapping } from "../schema/values.ts";
import { adviceAmong, didYouMean } from "../text/suggest.ts";
import { type Draft, holdersOf, listOf, mappingOf } from "./draft.ts";
import { below, type Place, problemAt, type Scope, textOf } from "./scope.ts";

type Use = NonNullable<Scope["use"]>;
/** An input's keys, each with the place where it was written. */
type Wire = Map<string, { value: unknown; place: Place }>;

/** Whether the node that uses a module wires the inputs that it must, and no others. */
export function checkPorts({ keys, place, inputs, file: { module } }: Use): Problem[] {
  const known = new Set([...(module.inputs ?? []), ...(module.inputs_optional ?? [])]);
  const strangers = Object.keys(inputs).filter((port) => !known.has(port));
  const missing = (module.inputs ?? []).filter(
    (port) => !Object.hasOwn(inputs, port) && !didYouMean(port, strangers),
  );
  const subject = `node ${quote(keys.id)}: the module ${quote(module.name)}`;
  return [
    ...strangers
      .slice(0, maxProblems)
      .map((port) =>
        problemAt(
          below(place, "inputs", port),
          `${subject} has no input ${quote(port)}.${adviceAmong(port, known, `Declare it under "module".`)}`,
          true,
        ),
      ),
    ...missing.map((port) =>
      problemAt(below(place, "inputs"), `${subject} needs the input ${quote(port)}. Add it to "inputs".`),
    ),
  ];
}

/** Fills `scope.exports`: each of a module's outputs is the one output of that name among its nodes. */
export function findExports(scope: Scope, source: Source): Problem[] {
  const offered = new Map<string, Set<string>>();
  const offer = (name: string, output: string) =>
    offered.set(name, (offered.get(name) ?? new Set<string>()).add(output));
  for (const { entry, inner } of scope.members) {
    for (const [name, output] of inner?.exports ?? []) offer(name, output);
    for (const { keys, operator } of holdersOf(entry)) {
      const owner = [mappingOf(entry).id, operator].flatMap((id) => textOf(id) ?? []).join("/");
      for (const name of listOf(keys.outputs).map(String)) offer(name, `${scope.prefix}${owner}/${name}`);
    }
  }
  const problems: Problem[] = [];
  for (const [index, name] of (scope.use?.file.module.outputs ?? []).entries()) {
    const [first, second] = offered.get(name) ?? [];
    if (first !== undefined) scope.exports.set(name, first);
    if ((first !== undefined && second === undefined) || problems.length > maxProblems) continue;
    const local = (output = "") => quote(output.slice(scope.prefix.length));
    const message =
      first === undefined
        ? `none of the module's nodes has the output ${quote(name)}.${didYouMean(name, offered.keys())}`
        : `the module's output ${quote(name)} could be ${local(first)} or ${local(second)}. Rename the one that stays inside.`;
    problems.push(problemAt({ source, path: ["module", "outputs", index] }, message));
  }
  return problems;
}

/** Gives a node its full id, and its sources and queries the full ids of theirs. */
export function rewire(draft: Draft, scope: Scope, problems: Problem[]): void {
  const node = mappingOf(draft.entry);
  if (scope.prefix && textOf(node.id)) node.id = scope.prefix + textOf(node.id);
  for (const { keys, path } of holdersOf(node)) {
    const inputs = mappingOf(keys.inputs);
    for (const [id, written] of Object.entries(inputs)) {
      if (problems.length > maxProblems) return;
      if (typeof written !== "string" && !isMapping(written)) continue;
      const at = [...path, "inputs", id];
      const wire = follow(wireOf(written, below(draft.place, ...at)), scope, problems);
      if (!wire) delete inputs[id];
      else inputs[id] = Object.fromEntries([...wire].map(([key, { value }]) => [key, value]));
      for (const [key, { place }] of wire ?? []) draft.borrow([...at, key], place);
    }
    const queries = mappingOf(keys.queries);
    for (const [name, target] of Object.entries(queries)) {
      if (typeof target === "string" && target.indexOf("/") > 0) queries[name] = scope.prefix + target;
    }
  }
}

function wireOf(written: unknown, place: Place): Wire {
  if (!isMapping(written)) return new Map([["source", { value: written, place }]]);
  const given = Object.entries(written).filter(([, value]) => value !== null);
  return new Map(given.map(([key, value]) => [key, { value, place: below(place, key) }]));
}

/** Follows a source out of modules and into them. Gives nothing for a port that is not wired, or not there. */
function follow(wire: Wire, scope: Scope, problems: Problem[]): Wire | undefined {
  const { value: source, place } = wire.get("source") ?? {};
  if (typeof source !== "string" || !place || isTimer(source) || isLogSource(source)) return wire;
  const [, node, port] = /^([^/]+)\/(.+)$/s.exec(source) ?? [];
  if (node === undefined || port === undefined) return wire;

  const { use } = scope;
  if (node === "_mod" && use) {
    if (Object.hasOwn(use.inputs, port)) {
      // The module's author knows what its nodes need, so settings inside it win.
      wire.delete("source");
      const outer = wireOf(use.inputs[port], below(use.place, "inputs", port));
      return follow(new Map([...outer, ...wire]), use.parent, problems);
    }
    const { inputs, inputs_optional: optional } = use.file.module;
    if (optional?.includes(port)) return undefined;
    const known = new Set([...(inputs ?? []), ...(optional ?? [])]);
    problems.push(
      problemAt(
        place,
        `the module has no input ${quote(port)}.${adviceAmong(port, known, `Declare it under "module".`)}`,
      ),
    );
    return undefined;
  }
  const inner = scope.modules.get(node);
  const value = inner ? inner.exports.get(port) : scope.prefix + source;
  if (value !== undefined) return wire.set("source", { value, place });
  const known = new Set(inner?.exports.keys());
  problems.push(
    problemAt(
      place,
      `the module ${quote(node)} has no output ${quote(port)}.${adviceAmong(port, known, `Declare it under "module".`)}`,
    ),
  );
  return undefined;
}
