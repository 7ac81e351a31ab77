/**
 * A node that is being expanded from a module. Its keys are not checked yet, so whatever is malformed is left for
 * `compile`.
 */
import type { Issue, Path, Problem } from "../problems.ts";
import { isMapping } from "../schema/values.ts";
import { below, type Place } from "./scope.ts";

type Mapping = Record<string, unknown>;

/** A mapping in a node that may hold ports and a path. `operator` is the id of one that is in a list. */
export interface Holder {
  keys: Mapping;
  path: Path;
  kind: "node" | "operator";
  operator?: unknown;
}

export class Draft {
  readonly entry: unknown;
  readonly place: Place;
  /** Values that were written elsewhere, by their paths in the entry. */
  readonly #borrowed = new Map<string, Place>();

  constructor(entry: unknown, place: Place) {
    this.entry = entry;
    this.place = place;
  }

  borrow(path: Path, place: Place): void {
    this.#borrowed.set(JSON.stringify(path), place);
  }

  locate(issue: Issue): Problem {
    const { source, path } =
      this.#borrowed.get(JSON.stringify(issue.path)) ?? below(this.place, ...issue.path);
    return source.locate({ ...issue, path });
  }
}

export function holdersOf(entry: unknown): Holder[] {
  if (!isMapping(entry)) return [];
  const holders: Holder[] = [{ keys: entry, path: [], kind: "node" }];
  if (isMapping(entry.custom)) holders.push({ keys: entry.custom, path: ["custom"], kind: "node" });
  if (isMapping(entry.operator)) holders.push({ keys: entry.operator, path: ["operator"], kind: "operator" });
  for (const [index, keys] of listOf(entry.operators).entries()) {
    if (isMapping(keys))
      holders.push({ keys, path: ["operators", index], kind: "operator", operator: keys.id });
  }
  return holders;
}

export function mappingOf(value: unknown): Mapping {
  return isMapping(value) ? value : {};
}

export function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}
