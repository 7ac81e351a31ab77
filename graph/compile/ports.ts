/** Gathers a node's ports, its operators' included, and gives the keys of each input their meaning. */

import type { Input } from "../graph.ts";
import { type Origins, type Written, withoutUndefined } from "../parse/written.ts";
import { type Issue, type Path, quote } from "../problems.ts";
import { defaultQueueSizes, sharedQueueSize } from "../queue-sizes.ts";
import type { InputEntry, NodeEntry } from "../schema/document.ts";

type Declared = {
  [Key in "inputs" | "outputs" | "queries" | "queryables" | "input_types" | "output_types"]?: Written<
    NonNullable<NodeEntry[Key]>
  >;
};
type Findings = { issues: Issue[]; warnings: Issue[] };
type Settings = { replicas: number; policy: Input["policy"] | undefined };

/** One end of a query. `prefix` is what the ids of its operator's ports begin with. */
export interface QueryEnd {
  prefix: string;
  name: string;
  path: Path;
}

export class Ports {
  readonly inputs: Input[] = [];
  readonly outputs: string[] = [];
  readonly queries: (QueryEnd & { target: { node: string; queryable: string } })[] = [];
  /** By prefix and name. */
  readonly queryables = new Map<string, QueryEnd>();
  /** The ids that may stand between the node's id and a port of its only operator. */
  readonly aliases: string[] = [];
  /** By the ids of ports, which may not exist. */
  readonly inputTypes = new Map<string, Written<string>>();
  readonly outputTypes = new Map<string, Written<string>>();
  readonly #origins: Origins;
  readonly #findings: Findings;
  readonly #settings: Settings;

  constructor(origins: Origins, findings: Findings, settings: Settings) {
    this.#origins = origins;
    this.#findings = findings;
    this.#settings = settings;
  }

  add(operator: string, { inputs, outputs, queries, queryables, ...types }: Declared): void {
    const prefix = operator && `${operator}/`;
    for (const [name, value, path] of entriesOf(types.input_types))
      this.inputTypes.set(prefix + name, { value, path });
    for (const [name, value, path] of entriesOf(types.output_types))
      this.outputTypes.set(prefix + name, { value, path });
    for (const [name, written, path] of entriesOf(inputs)) {
      const entry = "source" in written ? written : { source: written };
      if (prefix && name.trim() === "")
        this.#findings.issues.push({ path, inKey: true, message: "the id of an input must not be blank." });
      this.#addInput({ id: prefix + name, ...this.#queue(entry, path) }, path);
    }
    for (const [, name, path] of entriesOf(outputs)) this.#addOutput(prefix + name, path);
    for (const [name, target, path] of entriesOf(queries)) this.queries.push({ prefix, name, target, path });
    for (const [, name, path] of entriesOf(queryables)) {
      if (this.queryables.has(prefix + name)) {
        this.#findings.issues.push({
          path,
          message: `it lists the queryable ${quote(name)} twice. Remove one.`,
        });
      }
      this.queryables.set(prefix + name, { prefix, name, path });
    }
  }

  /** The input and the output of one side of a query. */
  addQuery(id: string, source: Input["source"], query: NonNullable<Input["query"]>, path: Path): void {
    const queueSize = this.#defaultSize("backpressure", query.side === "server");
    this.#addInput({ id, source, policy: "backpressure", queueSize, query }, path);
    this.#addOutput(query.output, path);
  }

  #addInput(input: Input, path: Path): void {
    const index = this.inputs.push(input) - 1;
    // In the short form there is no `source` key, and the path ends at the value, as it should.
    this.#origins.set(["inputs", index], { path });
    this.#origins.set(["inputs", index, "id"], { path, inKey: true });
    for (const [field, key] of [
      ["partitionBy", "partition_by"],
      ["manual", "request"],
      ["timeoutMs", "input_timeout"],
      ["budgetMs", "latency_budget"],
    ] as const) {
      if (field in input) this.#origins.set(["inputs", index, field], { path: [...path, key] });
    }
  }

  #addOutput(id: string, path: Path): void {
    this.#origins.set(["outputs", this.outputs.push(id) - 1], { path });
  }

  #queue(entry: InputEntry, path: Path): Omit<Input, "id"> {
    const { source, queue_size: size, queue_policy: stated, request } = entry;
    const partitionBy = entry.partition_by ?? undefined;
    const timer = source.kind === "timer";
    if (timer && ((size ?? 1) > 1 || (stated ?? "drop_oldest") !== "drop_oldest")) {
      this.#findings.warnings.push({
        path,
        message: "timer ticks never pile up, so these queue settings do nothing.",
      });
    }
    const policy = timer
      ? "drop_oldest"
      : (stated ?? this.#settings.policy ?? (size ? "drop_oldest" : "backpressure"));
    if (request && policy !== "pull") {
      const message = timer
        ? `a timer ticks unasked, so it takes no "request". Remove it.`
        : `"request" is for inputs that pull. Add "queue_policy: pull", or remove it.`;
      this.#findings.issues.push({ path: [...path, "request"], inKey: true, message });
    }
    const queueSize = timer ? 1 : (size ?? this.#defaultSize(policy, partitionBy === undefined));
    const manual = (request === "manual" && policy === "pull") || undefined;
    return withoutUndefined({
      source,
      policy,
      queueSize,
      manual,
      partitionBy,
      timeoutMs: entry.input_timeout ?? undefined,
      budgetMs: entry.latency_budget ?? undefined,
    });
  }

  #defaultSize(policy: Input["policy"], anyReplicaWillDo: boolean): number {
    const shared = anyReplicaWillDo && this.#settings.replicas > 1;
    return Math.min(defaultQueueSizes[policy], shared ? sharedQueueSize : Infinity);
  }
}

function entriesOf<Value>(
  written: Written<Record<string, Value> | Value[]> | undefined,
): [string, Value, Path][] {
  if (!written) return [];
  return Object.entries(written.value).map(([key, value]) => [key, value, [...written.path, key]]);
}
