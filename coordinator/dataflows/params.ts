/** Runtime parameters: values that replace a node's `params` from the file while its dataflow runs. */

import { isDeepStrictEqual } from "node:util";
import { HeadraceError } from "../../graph/errors.ts";
import type { Graph } from "../../graph/graph.ts";
import { formatBytes } from "../../graph/text/quantities.ts";
import { didYouMean } from "../../graph/text/suggest.ts";
import { hasEnded } from "../../mesh/protocol/api.ts";
import { daemonCalls } from "../../mesh/protocol/machine.ts";
import {
  MAX_OVERRIDE_BYTES,
  type Override,
  type Param,
  type ParamOwner,
} from "../../mesh/protocol/params.ts";
import { Mutex } from "../../mesh/system/mutex.ts";
import type { Dataflow } from "../model/dataflow.ts";
import type { DataflowRecord } from "../model/records.ts";
import { afterRestart, checkOpen } from "../reconciler/changes.ts";
import type { State } from "../state/state.ts";
import type { Dataflows } from "./dataflows.ts";

export class Params {
  readonly #state: State;
  readonly #dataflows: Dataflows;
  /** Changes are checked and stored one at a time, so that each check sees the values that it will be used with. */
  readonly #mutex = new Mutex();

  constructor(state: State, dataflows: Dataflows) {
    this.#state = state;
    this.#dataflows = dataflows;
  }

  /** `name` is a node's id, or `node/operator`. */
  list({ graph, record }: Dataflow, name: string): Param[] {
    const owner = ownerNamed(graph, name);
    const params = new Map<string, Param>();
    for (const [key, value] of Object.entries(fileParams(graph, owner) ?? {}))
      params.set(key, { key, value, source: "file" });
    for (const { key, value } of overridesOf(record, owner))
      params.set(key, { key, value, source: "runtime" });
    return [...params.values()];
  }

  /** An undefined `value` deletes the runtime value. Resolves to whether the node is restarted to read it. */
  change(dataflow: Dataflow, name: string, key: string, value: Param["value"] | undefined): Promise<boolean> {
    return this.#mutex.run(() => this.#change(dataflow, name, key, value));
  }

  async #change(dataflow: Dataflow, name: string, key: string, value: Param["value"] | undefined) {
    const owner = ownerNamed(dataflow.graph, name);
    const changed = (record: DataflowRecord): DataflowRecord => withOverride(record, owner, key, value);
    const restart = await this.#check(changed(dataflow.record), owner, value === undefined);
    await this.#state.exclusively(() => {
      const record = changed(dataflow.record);
      const snapshot = this.#state.snapshotOf(dataflow);
      return this.#state.save(
        dataflow,
        restart ? afterRestart(record, snapshot, { node: owner.node }) : record,
      );
    });
    return restart;
  }

  /** Asks the running replicas whether they accept the new values, and whether they must restart to read them. */
  async #check(record: DataflowRecord, owner: ParamOwner, deleting: boolean): Promise<boolean> {
    const live = record.replicas.filter(({ node, state }) => node === owner.node && !hasEnded(state));
    const running = live.filter(({ state }) => state === "running");
    // A delete needs no running replica, since the value may be what keeps the node from starting.
    if (running.length === 0 && !(deleting && live.length > 0))
      throw new HeadraceError(
        "conflict",
        `Node "${owner.node}" is not running, so it cannot take a parameter.`,
      );
    const machines = [...new Set(running.map(({ machine }) => machine))];
    const request = { dataflow: record.id, ...owner, overrides: overridesOf(record, owner) };
    const answers = machines.map((id) => {
      if (this.#state.machines.get(id)?.machine.features?.includes("params"))
        return this.#dataflows.ask(id, daemonCalls.checkParams, request);
      return Promise.reject(
        new HeadraceError("conflict", `The daemon of machine "${id}" is too old for parameters. Upgrade it.`),
      );
    });
    return (await Promise.all(answers)).some(({ restart }) => restart);
  }
}

/**
 * Call it after an `apply`. A parameter that the new file changes, or whose node it removes, loses its runtime
 * value.
 */
export function withoutOutdatedOverrides(record: DataflowRecord, old: Graph, graph: Graph): DataflowRecord {
  const overrides = record.overrides?.filter((override) => {
    const params = fileParams(graph, override);
    return params && isDeepStrictEqual(params[override.key], fileParams(old, override)?.[override.key]);
  });
  return overrides?.length === record.overrides?.length ? record : { ...record, overrides };
}

function withOverride(
  record: DataflowRecord,
  owner: ParamOwner,
  key: string,
  value: Param["value"] | undefined,
): DataflowRecord {
  checkOpen(record);
  const own = overridesOf(record, owner);
  const earlier = own.find((override) => override.key === key);
  if (value === undefined && !earlier) {
    const keys = own.map((override) => override.key);
    throw new HeadraceError(
      "not-found",
      `Node "${owner.node}" has no runtime value for "${key}".${didYouMean(key, keys)}`,
    );
  }
  const others = (record.overrides ?? []).filter((override) => override !== earlier);
  const overrides = value === undefined ? others : [...others, { ...owner, key, value }];
  if (Buffer.byteLength(JSON.stringify(overrides)) <= MAX_OVERRIDE_BYTES) return { ...record, overrides };
  throw new HeadraceError(
    "invalid",
    `A dataflow's runtime parameters are limited to ${formatBytes(MAX_OVERRIDE_BYTES)} in all. Keep larger values in the store.`,
  );
}

function overridesOf({ overrides = [] }: DataflowRecord, { node, operator }: ParamOwner): Override[] {
  return overrides.filter((override) => override.node === node && override.operator === operator);
}

function fileParams(graph: Graph, owner: ParamOwner): Record<string, Param["value"]> | undefined {
  const node = graph.nodes.find(({ id }) => id === owner.node);
  if (node?.operators) return node.operators.find(({ id }) => id === owner.operator)?.params;
  return owner.operator === "" ? node?.params : undefined;
}

function ownerNamed(graph: Graph, name: string): ParamOwner {
  const owners = new Map(
    graph.nodes.flatMap(({ id: node, operators = [{ id: "" }] }) =>
      operators.map(({ id }) => [id ? `${node}/${id}` : node, { node, operator: id }] as const),
    ),
  );
  const owner = owners.get(name);
  if (owner) return owner;
  const operators = [...owners.keys()].filter((other) => other.startsWith(`${name}/`));
  if (operators.length > 0)
    throw new HeadraceError(
      "invalid",
      `Each operator has its own parameters. Name one, such as "${operators[0]}".`,
    );
  throw new HeadraceError(
    "not-found",
    `The dataflow has no node "${name}".${didYouMean(name, owners.keys())}`,
  );
}
