/** Explains why a dataflow cannot be placed: each node that has no machine, and each machine's objection. */

import { HeadraceError } from "../../graph/errors.ts";
import { quote } from "../../graph/problems.ts";
import { didYouMean } from "../../graph/text/suggest.ts";
import { choose } from "./choice.ts";
import type { Cluster, Machine, Request } from "./cluster.ts";
import { listText, needsText, objectionsTo } from "./filters.ts";
import { tightestFit } from "./scorers.ts";

const MAX_EXPLAINED = 50;

/**
 * `hopeless` requests fit nowhere even alone. `competing` ones do not fit all together: they are placed
 * on the cluster as far as they go, to show what runs out.
 */
export function refusal(
  cluster: Cluster,
  hopeless: Request[],
  competing: Request[],
  abandoned: boolean,
): HeadraceError {
  const unplaced = new Map<string, string>();
  const record = (request: Request, context: string) => {
    if (unplaced.has(request.node.id)) return;
    unplaced.set(
      request.node.id,
      unplaced.size < MAX_EXPLAINED ? explain(request, cluster.machines, context) : "",
    );
  };
  for (const request of hopeless) record(request, "");
  for (const request of competing) {
    const choice = choose(request, [tightestFit], new Set());
    if (choice) cluster.reserve(request.node, choice.machine);
    else {
      const { replica, node } = request;
      const which = node.replicas > 1 ? ` for replica ${replica} (it has ${node.replicas})` : "";
      record(request, `${which} once the rest of the dataflow is placed`);
    }
  }

  const lines = ["The dataflow cannot be placed.", ...[...unplaced.values()].slice(0, MAX_EXPLAINED)];
  if (unplaced.size > MAX_EXPLAINED) lines.push(`${unplaced.size - MAX_EXPLAINED} more nodes do not fit.`);
  if (abandoned)
    lines.push(
      "The search stopped before it had tried every arrangement. Pinning the largest nodes may help.",
    );
  lines.push('Change these nodes\' "deploy", stop another dataflow, or add a machine.');
  return new HeadraceError("failed", lines.join("\n"));
}

function explain({ node }: Request, machines: Machine[], context: string): string {
  const pin = node.deploy.machine;
  const subject = `node ${quote(node.id)}`;
  const ids = machines.map(({ id }) => id);
  if (pin !== undefined && !ids.includes(pin)) {
    const known = ids.map((id) => quote(id)).join(", ");
    return `${subject} is pinned to ${quote(pin)}, but no such machine has joined.${didYouMean(pin, ids)}\n  machines: ${known}`;
  }

  const objectors = new Map<string, string[]>();
  for (const machine of machines) {
    const objection = objectionsTo(node, machine);
    objectors.set(objection, [...(objectors.get(objection) ?? []), quote(machine.id)]);
  }
  const needs = needsText(node);
  const facts = [
    ...(pin === undefined ? [] : [`is pinned to ${quote(pin)}`]),
    ...(needs ? [`needs ${needs}`] : []),
  ];
  return [
    `${subject} ${listText(facts) || "needs a ready machine"}, but no machine fits${context}:`,
    ...[...objectors].map(
      ([objection, names]) => `${names.length > 1 ? "each of " : ""}${names.join(", ")} ${objection}`,
    ),
  ].join("\n  ");
}
