import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { HeadraceError } from "../../graph/errors.ts";
import type { Graph, GraphNode, Resources } from "../../graph/graph.ts";
import { type Candidate, type Placement, place } from "./place.ts";

const GiB = 2 ** 30;
type Wishes = Partial<Resources> & { labels?: Record<string, string> };

function node(
  id: string,
  wishes: Wishes & { pin?: string; reads?: string[]; replicas?: number } = {},
): GraphNode {
  const { cpus = 0, memory = 0, gpus = 0, labels = {}, pin, reads = [], replicas = 1 } = wishes;
  return {
    id,
    program: { kind: "dynamic" },
    args: [],
    env: {},
    params: {},
    outputs: ["out"],
    replicas,
    startTimeoutMs: 1,
    inputs: reads.map((from) => ({
      id: from,
      source: { kind: "output", node: from, output: "out" },
      policy: "backpressure",
      queueSize: 1,
    })),
    deploy: { machine: pin, labels, resources: { cpus, memory, gpus } },
  };
}

function machine(
  id: string,
  traits: Wishes & Partial<Pick<Candidate, "state" | "residents">> = {},
): Candidate {
  const { cpus = 4, memory = 8 * GiB, gpus = 0, labels = {}, state = "ready", residents = [] } = traits;
  return { id, labels, state, residents, capacity: { cpus, memory, gpus } };
}

const resident = (cpus: number, gpus: number[] = []) => ({
  resources: { cpus, memory: 0, gpus: gpus.length },
  gpus,
});
const graph = (...nodes: GraphNode[]): Graph => ({ version: 1, exitWhenNodesFinish: true, nodes });
const hosts = (placements: Placement[]) => placements.map((placement) => placement.machine);

function attempt(...args: Parameters<typeof place>): Placement[] | string {
  try {
    return place(...args);
  } catch (error) {
    if (error instanceof HeadraceError && error.code === "failed") return error.message;
    throw error;
  }
}

describe("preferences", () => {
  test("a chain follows its pinned end", () => {
    const flow = graph(
      node("read"),
      node("score", { reads: ["read"] }),
      node("print", { reads: ["score"], pin: "b" }),
    );
    expect(place(flow, [machine("a"), machine("b")])).toMatchObject([
      { node: "read", machine: "b", reason: 'beside "score"' },
      { node: "score", machine: "b", reason: 'beside "print"' },
      { node: "print", machine: "b", reason: "pinned to this machine" },
    ]);
  });

  test("replicas spread, even away from their source", () => {
    const flow = graph(node("read", { pin: "a" }), node("work", { reads: ["read"], replicas: 3 }));
    expect(hosts(place(flow, [machine("a"), machine("b"), machine("c")]))).toEqual(["a", "a", "b", "c"]);
  });

  test("other dataflows count as load", () => {
    const machines = [machine("a", { residents: [resident(0)] }), machine("b")];
    expect(place(graph(node("n")), machines)).toMatchObject([{ machine: "b", reason: 'more room than "a"' }]);
  });

  test.each<[string, Wishes]>([
    ["GPUs", { gpus: 1 }],
    ["size", { cpus: 64 }],
    ['label "camera=front"', { labels: { camera: "front" } }],
  ])("a machine is spared for its %s", (trait, traits) => {
    expect(place(graph(node("n", { cpus: 1 })), [machine("a", traits), machine("b")])).toMatchObject([
      { machine: "b", reason: `leaves "a" to nodes that need its ${trait}` },
    ]);
  });

  test("fixed replicas stay, attract their neighbours and hold their GPUs", () => {
    const fixed = { node: "train", replica: 0, machine: "b", gpus: [1], reason: "earlier" };
    const machines = ["a", "b"].map((id) => machine(id, { gpus: 4, residents: [resident(0, [0])] }));
    const flow = graph(node("train", { gpus: 1 }), node("test", { gpus: 2, reads: ["train"] }));
    expect(place(flow, machines, [fixed])).toMatchObject([fixed, { machine: "b", gpus: [2, 3] }]);
  });
});

describe("fitting", () => {
  test("ten tenths fill one CPU", () => {
    expect(place(graph(node("n", { cpus: 0.1, replicas: 10 })), [machine("a", { cpus: 1 })])).toHaveLength(
      10,
    );
  });

  test.each([2, 20, 200])("%i machines are filled exactly where greedy order fails", (count) => {
    const flow = graph(
      node("big", { cpus: 3, replicas: count }),
      node("small", { cpus: 2, replicas: count * 1.5 }),
    );
    const machines = Array.from({ length: count }, (_, index) => machine(`m${index}`, { cpus: 6 }));
    expectSafe(flow, machines, [], place(flow, machines));
  });

  test("2,000 nodes use all of 200 machines", () => {
    const nodes = Array.from({ length: 2000 }, (_, index) =>
      node(`n${index}`, {
        cpus: (1 + (index % 3)) / 5,
        memory: index + 1,
        reads: index ? [`n${index - 1}`] : [],
      }),
    );
    const machines = Array.from({ length: 200 }, (_, index) => machine(`m${index}`, { cpus: 4.5 }));
    const placements = place(graph(...nodes), machines);
    expectSafe(graph(...nodes), machines, [], placements);
    expect(new Set(hosts(placements)).size).toBe(200);
  });
});

describe("refusals", () => {
  test("every unplaceable node hears from every machine", () => {
    const flow = graph(
      node("ok"),
      node("train", { cpus: 2, gpus: 1, labels: { zone: "eu" } }),
      node("read", { pin: "bussy" }),
    );
    const machines = [
      machine("busy", { gpus: 1, labels: { zone: "eu" }, residents: [resident(3, [0])] }),
      machine("far", { gpus: 1, labels: { zone: "us" }, state: "lost" }),
      machine("pi1"),
      machine("pi2"),
    ];
    expect(attempt(flow, machines)).toMatchInlineSnapshot(`
      "The dataflow cannot be placed.
      node "train" needs 2 CPUs, 1 GPU and the label "zone=eu", but no machine fits:
        "busy" has 1 free of its 4 CPUs; has 0 free of its 1 GPU
        "far" is lost; has "zone=us", not "zone=eu"
        each of "pi1", "pi2" has no GPUs; lacks the label "zone=eu"
      node "read" is pinned to "bussy", but no such machine has joined. Did you mean "busy"?
        machines: "busy", "far", "pi1", "pi2"
      Change these nodes' "deploy", stop another dataflow, or add a machine."
    `);
  });

  test("replicas that fit alone but not together", () => {
    expect(
      attempt(graph(node("n", { cpus: 3, replicas: 3 })), [machine("a"), machine("b")]),
    ).toMatchInlineSnapshot(`
      "The dataflow cannot be placed.
      node "n" needs 3 CPUs, but no machine fits for replica 2 (it has 3) once the rest of the dataflow is placed:
        each of "a", "b" has 1 free of its 4 CPUs
      Change these nodes' "deploy", stop another dataflow, or add a machine."
    `);
  });

  test("no machines", () => {
    expect(attempt(graph(node("n")), [])).toContain("no machine has joined");
  });

  test("a label named like an object's property is only a label", () => {
    const flow = graph(node("n", { labels: { constructor: "x" } }));
    expect(attempt(flow, [machine("a")])).toContain('lacks the label "constructor=x"');
  });

  test("a search that gives up says so", () => {
    const nodes = Array.from({ length: 41 }, (_, index) => node(`n${index}`, { cpus: 1.4 + index / 1000 }));
    const machines = Array.from({ length: 20 }, (_, index) => machine(`m${index}`));
    expect(attempt(graph(...nodes), machines)).toContain("stopped before it had tried every arrangement");
  });
});

/** The rules, written apart from the code under test. */
function isSafe(machines: Candidate[], held: [GraphNode, string][], added: [GraphNode, string][]): boolean {
  return added.every(([{ deploy }, id]) => {
    const host = machines.find((each) => each.id === id);
    if (host?.state !== "ready" || (deploy.machine ?? id) !== id) return false;
    if (Object.entries(deploy.labels).some(([key, value]) => host.labels[key] !== value)) return false;
    const here = [...held, ...added].filter((pair) => pair[1] === id).map((pair) => pair[0].deploy);
    return (["cpus", "memory", "gpus"] as const).every((kind) => {
      const used = [...host.residents, ...here].reduce((sum, { resources }) => sum + resources[kind], 0);
      return deploy.resources[kind] === 0 || used <= host.capacity[kind] + 1e-6;
    });
  });
}

function pairs(flow: Graph, placements: Placement[]): [GraphNode, string][] {
  return placements.map((each) => [flow.nodes.find(({ id }) => id === each.node) as GraphNode, each.machine]);
}

function expectSafe(flow: Graph, machines: Candidate[], fixed: Placement[], placements: Placement[]): void {
  expect(placements.map((each) => [each.node, each.replica])).toEqual(
    flow.nodes.flatMap(({ id, replicas }) => Array.from({ length: replicas }, (_, replica) => [id, replica])),
  );
  expect(placements).toEqual(expect.arrayContaining(fixed));
  const added = placements.filter((placement) => !fixed.includes(placement));
  expect(isSafe(machines, pairs(flow, fixed), pairs(flow, added))).toBe(true);
  expect(added.map(({ gpus }) => gpus.length)).toEqual(
    pairs(flow, added).map(([{ deploy }]) => deploy.resources.gpus),
  );
  for (const { id, residents, capacity } of machines) {
    const gpus = [...residents, ...placements.filter((each) => each.machine === id)].flatMap(
      (each) => each.gpus,
    );
    expect(new Set(gpus).size).toBe(gpus.length);
    expect(gpus.filter((gpu) => gpu >= capacity.gpus)).toEqual([]);
  }
}

describe("for any small cluster", () => {
  const settings = { seed: 20, numRuns: 1500 };
  const labels = fc.constantFrom<Record<string, string>>({}, {}, {}, { zone: "a" });
  const machines = fc
    .array(
      fc.record({
        cpus: fc.constantFrom(4, 6, 6, 7),
        memory: fc.constantFrom(6, 8),
        gpus: fc.constantFrom(1, 3),
        labels: fc.oneof(labels, fc.constant({ zone: "a" })),
        state: fc.constantFrom<Candidate["state"]>("ready", "ready", "ready", "ready", "draining", "lost"),
        residents: fc.constantFrom([], [], [resident(1, [0])], [resident(9)]),
      }),
      { minLength: 2, maxLength: 4 },
    )
    .map((all) => all.map((traits, index) => machine(`m${index}`, traits)));
  const graphs = fc
    .array(
      fc.record({
        cpus: fc.nat(3),
        memory: fc.nat(4),
        gpus: fc.constantFrom(0, 0, 1),
        labels,
        pin: fc.constantFrom(undefined, undefined, undefined, undefined, "m1"),
        reads: fc.subarray(["n0", "n1"]),
        replicas: fc.integer({ min: 1, max: 2 }),
      }),
      { minLength: 2, maxLength: 5 },
    )
    .map((all) => graph(...all.map((wishes, index) => node(`n${index}`, wishes))));

  test("a placement is safe, and a refusal means that none exists", () => {
    const outcomes = { placed: 0, refused: 0 };
    const check = (flow: Graph, cluster: Candidate[]) => {
      const replicas = flow.nodes.flatMap((each) => Array<GraphNode>(each.replicas).fill(each));
      const completes = (chosen: [GraphNode, string][]): boolean => {
        const next = replicas[chosen.length];
        return (
          isSafe(cluster, [], chosen) &&
          (!next || cluster.some(({ id }) => completes([...chosen, [next, id]])))
        );
      };
      const result = attempt(flow, cluster);
      expect(typeof result !== "string").toBe(completes([]));
      if (typeof result === "string") expect(result).toMatch(/^node "n\d"/m);
      else expectSafe(flow, cluster, [], result);
      outcomes[typeof result === "string" ? "refused" : "placed"]++;
    };
    fc.assert(fc.property(graphs, machines, check), settings);
    expect(Math.min(outcomes.placed, outcomes.refused)).toBeGreaterThan(200);
  });

  test("any part of a placement can be kept and completed", () => {
    const check = (flow: Graph, cluster: Candidate[], mask: number) => {
      const first = attempt(flow, cluster);
      fc.pre(typeof first !== "string");
      const fixed = first.filter((_, index) => mask & (1 << index));
      expectSafe(flow, cluster, fixed, place(flow, cluster, fixed));
    };
    fc.assert(fc.property(graphs, machines, fc.nat(1023), check), { ...settings, numRuns: 300 });
  });

  test("the order of machines does not matter, and the arguments do not change", () => {
    const check = (flow: Graph, cluster: Candidate[]) => {
      const before = structuredClone([flow, cluster]);
      expect(attempt(flow, cluster.toReversed())).toEqual(attempt(flow, cluster));
      expect(structuredClone([flow, cluster])).toEqual(before);
    };
    fc.assert(fc.property(graphs, machines, check), { ...settings, numRuns: 300 });
  });
});

test("a strict node goes only where it can be confined, and its resources enforced", () => {
  const strictGraph = (wishes: Wishes): Graph => {
    const plain = node("work", wishes);
    const nodes = [{ ...plain, deploy: { ...plain.deploy, isolation: "strict" as const } }];
    return { version: 2, exitWhenNodesFinish: false, nodes };
  };
  const earlier = machine("a");
  const sandboxed = { ...machine("b"), features: ["sandbox"] };
  const limited = { ...machine("c"), features: ["sandbox", "cgroups"] };
  expect(place(strictGraph({}), [earlier, sandboxed])).toMatchObject([{ machine: "b" }]);
  expect(place(strictGraph({ cpus: 1 }), [earlier, sandboxed, limited])).toMatchObject([{ machine: "c" }]);
  expect(() => place(strictGraph({ memory: GiB }), [earlier, sandboxed])).toThrow(
    /"a" cannot confine nodes.*\n.*"b" cannot enforce "deploy.resources"/,
  );
});
