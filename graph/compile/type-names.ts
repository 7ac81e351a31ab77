/** Checks the names in `input_types` against those in `output_types`. They are labels: no message is looked at. */

import { type Issue, maxProblems, quote } from "../problems.ts";
import type { Defaults } from "../schema/document.ts";
import { didYouMean } from "../text/suggest.ts";
import type { Resolution } from "./resolve.ts";

type Rule = NonNullable<Defaults["type_rules"]>[number];

const widenings: Rule[] = [
  { from: "UInt8", to: "UInt32" },
  { from: "UInt32", to: "UInt64" },
  { from: "Int32", to: "Int64" },
  { from: "Float32", to: "Float64" },
];
/** As in dora. */
const maxRuleChain = 3;

export function checkTypeNames(resolutions: Resolution[], rules: Rule[]): Issue[] {
  const producers = new Map(resolutions.map(({ node, ports }) => [node.id, ports.outputTypes]));
  const fits = matcher([...widenings, ...rules]);
  const issues: Issue[] = [];
  for (const { node, ports } of resolutions) {
    if (issues.length > maxProblems) break;
    const subject = `node ${quote(node.id)}`;
    for (const [side, types, ids] of [
      ["input", ports.inputTypes, ports.inputs.map(({ id }) => id)],
      ["output", ports.outputTypes, ports.outputs],
    ] as const) {
      for (const [id, { path }] of types) {
        if (ids.includes(id) || issues.length > maxProblems) continue;
        const message = `${subject} gives a type to ${quote(id)}, but has no such ${side}.${didYouMean(id, ids)}`;
        issues.push({ path, inKey: true, message });
      }
    }
    for (const { id, source } of ports.inputs) {
      if (source.kind !== "output") continue;
      const wanted = ports.inputTypes.get(id);
      const sent = producers.get(source.node)?.get(source.output);
      if (!wanted || !sent || fits(sent.value, wanted.value)) continue;
      const message = `${subject} expects ${quote(wanted.value)} on ${quote(id)}, but ${quote(`${source.node}/${source.output}`)} sends ${quote(sent.value)}. Change one, or allow it in "type_rules".`;
      issues.push({ path: wanted.path, message });
    }
  }
  return issues;
}

function matcher(rules: Rule[]): (sent: string, wanted: string) => boolean {
  const steps = rules.map(({ from, to }) => [parse(from).name, parse(to).name] as const);
  return (sent, wanted) => {
    const [from, to] = [parse(sent), parse(wanted)];
    if (from.name === to.name)
      return [...from.parameters].every(([key, value]) => (to.parameters.get(key) ?? value) === value);
    const reached = new Set([from.name]);
    for (let length = 0; length < maxRuleChain; length++)
      for (const [, next] of steps.filter(([name]) => reached.has(name))) reached.add(next);
    return to.name === "Bytes" || reached.has(to.name);
  };
}

/** Such as `std/media/v1/AudioFrame[channels=2]`. A standard type may be written by its last part alone. */
function parse(type: string): { name: string; parameters: Map<string, string> } {
  const [base = "", list = ""] = type.replace(/\]$/, "").split("[");
  const pairs = list.split(",").map((pair) => pair.split("=").map((part) => part.trim()));
  return {
    name: base.replace(/^std\/\w+\/v1\//, ""),
    parameters: new Map(pairs.map(([key = "", value = ""]) => [key, value])),
  };
}
