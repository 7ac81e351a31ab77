import { expect, test } from "vitest";
import { compile } from "../../graph/compile/compile.ts";
import type { Graph } from "../../graph/graph.ts";
import { FEATURES } from "../../mesh/protocol/machine.ts";
import type { DataflowRecord } from "../model/records.ts";
import { afterApply } from "./changes.ts";
import { afterLoss } from "./lifecycle.ts";
import { firstAttempt, reconcile } from "./reconcile.ts";
import type { ClusterSnapshot } from "./snapshot.ts";

const nodes = [
  { id: "camera", path: "a", outputs: ["out"] },
  { id: "viewer", path: "a", inputs: { in: "camera/out" } },
  { id: "other", path: "a" },
];
const graphOf = (...more: object[]) =>
  compile({ on_failure: "continue", nodes: [...nodes, ...more] }).graph as Graph;
const source = { graph: "0".repeat(64), code: { bundle: "0".repeat(64) } };

function snapshotOf(features: string[] | undefined, graph = graphOf()): ClusterSnapshot {
  const capacity = { cpus: 1, memory: 1, gpus: 0 };
  return {
    graph,
    now: 0,
    machines: () => [{ id: "b", labels: {}, capacity, features, state: "ready", residents: [] }],
  };
}

/** The camera's machine has just been lost. The other nodes run on machine "b". */
function afterCameraLoss(): DataflowRecord {
  const replicas = graphOf().nodes.map((node) => {
    const machine = node.id === "camera" ? "a" : "b";
    const attempt = firstAttempt(
      node,
      { node: node.id, replica: 0, machine, gpus: [], reason: "" },
      source,
      0,
    );
    return { ...attempt, state: "running" as const };
  });
  const summary = { id: "0".repeat(12), name: "flow", startedAt: 0, endedAt: null, error: null };
  const rest = {
    stop: null,
    watched: false,
    machines: ["a", "b"],
    generations: [],
    retiring: [],
    streams: {},
  };
  return afterLoss(
    { version: 1, state: "running", ...summary, ...source, ...rest, replicas },
    "a",
    "was lost",
  );
}

test("a lost machine stops only the dependents, and no node can be connected to the failed one", () => {
  const record = reconcile(afterCameraLoss(), snapshotOf(FEATURES));
  expect(record).toMatchObject({ state: "running", stop: null, error: null });
  expect(record.replicas.map(({ failedUpstream }) => failedUpstream)).toEqual([
    undefined,
    "camera",
    undefined,
  ]);
  expect(reconcile(record, snapshotOf(FEATURES))).toBe(record);

  const add = (node: object) => afterApply(record, graphOf(), snapshotOf(FEATURES, graphOf(node)), source);
  expect(add({ id: "new", path: "a" }).changes).toEqual([{ node: "new", kind: "added" }]);
  expect(() => add({ id: "new", path: "a", inputs: { in: "camera/out" } })).toThrow(/failed node "camera"/);
});

test("all nodes stop if a dependent's daemon cannot stop it alone", () => {
  const { stop, error } = reconcile(afterCameraLoss(), snapshotOf(undefined));
  expect(stop).not.toBeNull();
  expect(error).toMatch(/was lost\.\nThe other nodes could not continue: .* machine "b" is too old/);
});

test("all nodes stop if a dependent is being replaced", () => {
  const record = { ...afterCameraLoss(), retiring: [{ node: "viewer", edges: [] }] };
  expect(reconcile(record, snapshotOf(FEATURES)).error).toMatch(/a change to "viewer" was under way/);
});

test("a change that a running machine's daemon could not read is refused", () => {
  const record = reconcile(afterCameraLoss(), snapshotOf(FEATURES));
  const graph = graphOf({ id: "new", path: "a", deploy: { resources: { gpus: 0.5 } } });
  expect(() => afterApply(record, graphOf(), snapshotOf(["stop-replica"], graph), source)).toThrow(
    /Cannot change dataflow .*machine "b" has a daemon of an earlier release/,
  );
});
