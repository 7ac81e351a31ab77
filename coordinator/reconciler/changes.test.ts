/** Random changes and faults against the pure functions, with daemons that do as they are told, in any order. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { HeadraceError } from "../../graph/errors.ts";
import type { Graph, GraphNode } from "../../graph/graph.ts";
import { hasEnded } from "../../mesh/protocol/api.ts";
import { progressOf } from "../dataflows/progress.ts";
import { type DataflowRecord, dataflowRecordSchema, type ReplicaRecord } from "../model/records.ts";
import { type Candidate, place } from "../placement/place.ts";
import { afterApply, afterMove, afterRestart } from "./changes.ts";
import { afterLoss } from "./lifecycle.ts";
import { eachReplica, firstAttempt, isRetiring, reconcile } from "./reconcile.ts";
import { whyItStays } from "./reschedule.ts";
import type { ClusterSnapshot } from "./snapshot.ts";

const MACHINES = ["a", "b", "c"];
const CPUS = 4;
const SOURCE = { graph: "0".repeat(64), code: { folder: "." } };

function nodeOf(id: string, reads?: string, machine?: string): GraphNode {
  const source = { kind: "output", node: reads ?? "", output: "out" } as const;
  return {
    id,
    program: { kind: "path", path: "node.ts" },
    args: [],
    env: {},
    params: {},
    outputs: ["out"],
    inputs: reads ? [{ id: "in", source, policy: "backpressure", queueSize: 1 }] : [],
    replicas: 1,
    restart: { when: "on-failure", max: 0, delayMs: 100, maxDelayMs: 100 },
    startTimeoutMs: 1,
    deploy: { machine, labels: {}, resources: { cpus: 1, memory: 0, gpus: 0 } },
  };
}

const isAssigned = ({ state, hold }: ReplicaRecord) => !hasEnded(state) && !hold;
const nameOf = ({ node, replica }: ReplicaRecord) => `${node}#${replica}`;

class Simulation {
  graph: Graph = {
    version: 1,
    exitWhenNodesFinish: true,
    nodes: [nodeOf("source", undefined, "a"), nodeOf("work", "source")],
  };
  readonly states = new Map<string, Candidate["state"]>(MACHINES.map((id) => [id, "ready"]));
  now = 0;
  record: DataflowRecord = {
    ...{ version: 1, id: "id", name: "flow", state: "running", startedAt: 0, endedAt: null, error: null },
    ...{ stop: null, watched: false, machines: [], generations: [], retiring: [], streams: {}, ...SOURCE },
    replicas: place(this.graph, this.snapshot.machines()).map((placement) =>
      firstAttempt(this.node(placement.node) as GraphNode, placement, SOURCE, 0),
    ),
  };

  get snapshot(): ClusterSnapshot {
    const capacity = { cpus: CPUS, memory: 0, gpus: 0 };
    const machines = () =>
      [...this.states].map(([id, state]) => ({ id, state, labels: {}, capacity, residents: [] }));
    return { graph: this.graph, machines, now: this.now };
  }

  node(id: string): GraphNode | undefined {
    return this.graph.nodes.find((node) => node.id === id);
  }

  /** Reconciles to a fixed point, checking each step. */
  save(changed = this.record): void {
    let next = reconcile(changed, this.snapshot);
    this.#check(changed, next);
    for (let round = 0; next !== this.record; round++) {
      expect(round).toBeLessThan(5);
      this.record = next;
      next = reconcile(next, this.snapshot);
      this.#check(this.record, next);
    }
  }

  apply(nodes: GraphNode[]): void {
    const graph = { ...this.graph, nodes };
    const { record } = afterApply(this.record, this.graph, { ...this.snapshot, graph }, SOURCE);
    this.graph = graph;
    this.save(record);
  }

  edit(id: string, change: (node: GraphNode) => Partial<GraphNode>): void {
    this.apply(this.graph.nodes.map((node) => (node.id === id ? { ...node, ...change(node) } : node)));
  }

  /** What a daemon would next report of a replica, if anything. */
  dueFrom(replica: ReplicaRecord): Partial<ReplicaRecord> | undefined {
    if (!isAssigned(replica)) return undefined;
    if (replica.state !== "running") return { state: "running" };
    if (isRetiring(this.record, replica.node)) return { state: "stopped", outcome: "drained" };
    return replica.handover ? { state: "stopped", outcome: "suspended" } : undefined;
  }

  report(index: number, fieldsOf: (replica: ReplicaRecord) => Partial<ReplicaRecord> | undefined): boolean {
    const able = this.record.replicas.filter(fieldsOf);
    const chosen = able[index % able.length];
    this.save(eachReplica(this.record, (one) => (one === chosen ? { ...one, ...fieldsOf(one) } : one)));
    return chosen !== undefined;
  }

  /** Lets time pass and the daemons work, until nothing more happens. */
  rest(): void {
    this.now += 1000;
    this.save();
    for (let step = 0; this.report(step, (replica) => this.dueFrom(replica)); step++)
      expect(step).toBeLessThan(200);
  }

  #check(reported: DataflowRecord, next: DataflowRecord): void {
    const { replicas } = next;
    const faults: string[] = [];
    if (new Set(replicas.map(nameOf)).size < replicas.length) faults.push("a replica is there twice");
    for (const before of this.record.replicas) {
      const same = (one: ReplicaRecord) => nameOf(one) === nameOf(before);
      const after = replicas.find(same) as ReplicaRecord;
      const fault = (text: string) => faults.push(`${nameOf(before)} ${text}`);
      if (after.epoch < before.epoch) fault("has a lower epoch");
      if (!isAssigned(before) || hasEnded((reported.replicas.find(same) as ReplicaRecord).state)) continue;
      if (after.epoch !== before.epoch || after.machine !== before.machine)
        fault("has a second attempt beside its first");
    }
    for (const [id, state] of this.states) {
      const here = replicas.filter((replica) => isAssigned(replica) && replica.machine === id);
      const taken = here.reduce((sum, { resources }) => sum + resources.cpus, 0);
      if (taken > (state === "lost" ? 0 : CPUS))
        faults.push(`${id} is ${state}, and has ${taken} CPUs taken`);
    }
    for (const replica of replicas.filter((one) => isAssigned(one) && !one.handover)) {
      const pin = replica.pin ?? this.node(replica.node)?.deploy.machine ?? replica.machine;
      if (pin !== replica.machine) faults.push(`${nameOf(replica)} is not on its pinned machine`);
    }
    expect(faults).toEqual([]);
  }
}

const machine = fc.constantFrom(...MACHINES);
const node = fc.constantFrom("source", "work", "extra");
const action = <Values extends unknown[]>(
  name: string,
  values: { [Index in keyof Values]: fc.Arbitrary<Values[Index]> },
  run: (simulation: Simulation, ...values: Values) => void,
) =>
  fc.tuple<Values>(...values).map((given) => ({
    run: (simulation: Simulation) => run(simulation, ...given),
    toString: () => `${name}(${given})`,
  }));

const actions = fc.oneof(
  action("rest", [], (it) => it.rest()),
  action("report", [fc.nat(9)], (it, index) => it.report(index, (replica) => it.dueFrom(replica))),
  action("crash", [fc.nat(9)], (it, index) =>
    it.report(index, (one) => (isAssigned(one) ? { state: "failed" } : undefined)),
  ),
  action("restart", [fc.option(node, { nil: undefined })], (it, id) =>
    it.save(afterRestart(it.record, it.snapshot, { node: id })),
  ),
  action("move", [node, machine], (it, id, to) =>
    it.save(afterMove(it.record, it.snapshot, { node: id }, to)),
  ),
  action("scale", [node, fc.integer({ min: 1, max: 6 })], (it, id, replicas) =>
    it.edit(id, () => ({ replicas })),
  ),
  action("resize", [node, fc.integer({ min: 1, max: 3 })], (it, id, cpus) =>
    it.edit(id, ({ deploy }) => ({ deploy: { ...deploy, resources: { ...deploy.resources, cpus } } })),
  ),
  action("add or remove", [], (it) =>
    it.apply(it.node("extra") ? it.graph.nodes.slice(0, 2) : [...it.graph.nodes, nodeOf("extra", "work")]),
  ),
  action(
    "set",
    [machine, fc.constantFrom<Candidate["state"]>("ready", "draining", "lost")],
    (it, id, state) => {
      it.states.set(id, state);
      it.save(state === "lost" ? afterLoss(it.record, id, "was lost") : it.record);
    },
  ),
);

test("whatever is changed and whatever fails, the rules hold, and every change completes", () => {
  const property = fc.property(fc.array(actions, { maxLength: 40, size: "max" }), (steps) => {
    const simulation = new Simulation();
    simulation.rest();
    for (const { run } of steps) {
      try {
        run(simulation);
      } catch (error) {
        if (!(error instanceof HeadraceError)) throw error;
      }
    }
    for (const [id, state] of simulation.states) if (state === "lost") simulation.states.set(id, "ready");
    simulation.rest();

    const { record, graph, snapshot, states } = simulation;
    dataflowRecordSchema.parse(record);
    expect(record.state).toBe("running");
    const live = record.replicas.filter(({ state }) => !hasEnded(state));
    // Only a want of room may hold anything up.
    if (live.some(({ waiting }) => waiting)) return;
    expect(progressOf(record).pending).toEqual([]);
    expect(live.map((replica) => `${nameOf(replica)} ${replica.resources.cpus}`).sort()).toEqual(
      graph.nodes
        .flatMap(({ id, replicas, deploy }) =>
          Array.from({ length: replicas }, (_, index) => `${id}#${index} ${deploy.resources.cpus}`),
        )
        .sort(),
    );
    for (const replica of live.filter((one) => states.get(one.machine) === "draining"))
      expect(whyItStays(record, replica, snapshot)).not.toBeNull();
  });
  fc.assert(property, { seed: 5, numRuns: 200 });
});

test("a replica that a drain could not move stays where it is when it is restarted", () => {
  const simulation = new Simulation();
  simulation.rest();
  for (const id of MACHINES) simulation.states.set(id, "draining");
  simulation.save(afterRestart(simulation.record, simulation.snapshot, {}));
  simulation.rest();
  expect(simulation.record.replicas).toMatchObject(Array(2).fill({ state: "running", epoch: 2 }));
});

test("a replica that finishes instead of handing over does not hold up a drain", () => {
  const simulation = new Simulation();
  simulation.rest();
  simulation.save(afterRestart(simulation.record, simulation.snapshot, { node: "source" }));
  simulation.report(0, ({ handover }) => (handover ? { state: "finished" } : undefined));
  const from = simulation.record.replicas[1]?.machine as string;
  simulation.states.set(from, "draining");
  simulation.rest();
  expect(simulation.record.replicas[1]?.machine).not.toBe(from);
});

test("a finished node that is removed and added again runs", () => {
  const simulation = new Simulation();
  const { nodes } = simulation.graph;
  simulation.rest();
  simulation.report(0, ({ node }) => (node === "work" ? { state: "finished" } : undefined));
  for (const next of [nodes.slice(0, 1), nodes]) {
    simulation.apply(next);
    simulation.rest();
  }
  expect(simulation.record.replicas[1]).toMatchObject({ node: "work", state: "running", epoch: 2 });
});

test("a node with a partial file stays on its machine, also if it was added later", () => {
  const simulation = new Simulation();
  simulation.rest();
  simulation.apply([...simulation.graph.nodes, { ...nodeOf("write", "work"), stays: true }]);
  simulation.rest();
  const { machine } = simulation.record.replicas[2];
  const other = MACHINES.find((id) => id !== machine);
  const refusal = `its partial file is on machine "${machine}"`;
  expect(() => afterMove(simulation.record, simulation.snapshot, { node: "write" }, other)).toThrow(refusal);
  expect(() => simulation.edit("write", ({ deploy }) => ({ deploy: { ...deploy, machine: other } }))).toThrow(
    refusal,
  );
  simulation.states.set(machine, "draining");
  simulation.rest();
  expect(simulation.record.replicas[2]).toMatchObject({ machine, state: "running" });
});
