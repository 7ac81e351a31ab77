import fc from "fast-check";
import { expect, test } from "vitest";
import { compile } from "../../graph/compile/compile.ts";
import type { Graph } from "../../graph/graph.ts";
import { FEATURES } from "../../mesh/protocol/machine.ts";
import { type Candidate, place } from "./place.ts";

const GiB = 2 ** 30;

function graphOf(...wishes: object[]): Graph {
  const nodes = wishes.map((resources, index) => ({ id: `n${index}`, path: "x", deploy: { resources } }));
  return compile({ nodes }).graph as Graph;
}

function machine(id: string, ...sizes: number[]): Candidate {
  const capacity = { cpus: 4, memory: GiB, gpus: sizes.length };
  const gpuMemory = sizes.map((size) => size * GiB);
  return { id, labels: {}, capacity, gpuMemory, features: FEATURES, state: "ready", residents: [] };
}

const devices = (graph: Graph, ...machines: Candidate[]) =>
  place(graph, machines).map(({ machine, gpus }) => `${machine}${gpus}`);
const times = (count: number, resources: object) => Array<object>(count).fill(resources);

test("shares fill one GPU before the next, on any machine, and leave the others whole", () => {
  const machines = [machine("a", 16, 16), machine("b", 16)];
  expect(new Set(devices(graphOf(...times(10, { gpus: 0.1 })), ...machines)).size).toBe(1);
  expect(new Set(devices(graphOf(...times(11, { gpus: 0.1 })), ...machines)).size).toBe(2);
  expect(place(graphOf(...times(2, { gpus: 0.5 })), machines)[1]?.reason).toMatch(/^fills a GPU/);
});

test("memory is found on one GPU, the smallest that has it", () => {
  const host = machine("a", 80, 8, 24);
  expect(devices(graphOf({ gpu_memory: "10GiB" }), host)).toEqual(["a2"]);
  expect(devices(graphOf({ gpus: 2, gpu_memory: "10GiB" }), host)).toEqual(["a0,2"]);
  expect(() => devices(graphOf({ gpu_memory: "20GiB" }), machine("a", 16, 16))).toThrow("cannot be placed");
});

test("a GPU that is reserved whole is not shared, and one that is shared is not given whole", () => {
  for (const part of [{ gpus: 0.001 }, { gpu_memory: "1KiB" }])
    expect(() => devices(graphOf({ gpus: 1 }, part), machine("a", 16))).toThrow("cannot be placed");
});

test("a refusal says what each GPU has left, counting other dataflows", () => {
  const residents = [{ resources: { cpus: 0, memory: 0, gpus: 0.75 }, gpus: [0] }];
  const machines = [
    { ...machine("busy", 16, 4), residents },
    machine("none"),
    { ...machine("old", 16), features: [] },
    machine("vague", 0),
  ];
  expect(() => place(graphOf({ gpus: 0.25, gpu_memory: "8GiB" }), machines)).toThrow(
    `node "n0" needs 0.25 of a GPU and 8GiB of GPU memory, but no machine fits:
  "busy" has only 0.25 of GPU 0 (4GiB of 16GiB) and 1 of GPU 1 (4GiB of 4GiB) free
  "none" has no GPUs
  "old" has a daemon of an earlier release, which cannot run`,
  );
  expect(() => place(graphOf({ gpu_memory: "1GiB" }), machines.slice(3))).toThrow('"--gpu-memory"');
});

test("no GPU is overfilled, and a refusal means that no packing exists", () => {
  const wish = fc.record({
    tenths: fc.constantFrom(0, 3, 3, 4, 4, 6, 10),
    size: fc.constantFrom(0, 0, 3, 6),
  });
  const wishes = fc.array(
    wish.filter(({ tenths, size }) => tenths + size > 0),
    { minLength: 3, maxLength: 7 },
  );
  const sizes = fc.array(fc.constantFrom(10, 20), { minLength: 1, maxLength: 2 });
  const outcomes = { placed: 0, refused: 0 };
  const property = fc.property(wishes, fc.array(sizes, { minLength: 1, maxLength: 2 }), (all, cluster) => {
    const gpus = cluster.flatMap((each, host) =>
      each.map((size, index) => ({ name: `${host}:${index}`, size })),
    );
    const isSafe = (chosen: string[]) =>
      gpus.every((gpu) => {
        const here = all.filter((_, index) => chosen[index] === gpu.name);
        const share = here.reduce((sum, { tenths, size }) => sum + (tenths || (10 * size) / gpu.size), 0);
        const memory = here.reduce((sum, { tenths, size }) => sum + (size || (tenths * gpu.size) / 10), 0);
        return share <= 10 && memory <= gpu.size;
      });
    const completes = (chosen: string[]): boolean =>
      isSafe(chosen) &&
      (chosen.length === all.length || gpus.some(({ name }) => completes([...chosen, name])));
    const graph = graphOf(...all.map(({ tenths, size }) => ({ gpus: tenths / 10, gpu_memory: size * GiB })));
    const attempt = () => devices(graph, ...cluster.map((each, host) => machine(`${host}:`, ...each)));
    const exists = completes([]);
    if (exists) expect(isSafe(attempt()) && attempt().every((name) => /:\d$/.test(name))).toBe(true);
    else expect(attempt).toThrow("cannot be placed");
    outcomes[exists ? "placed" : "refused"]++;
  });
  fc.assert(property, { seed: 1, numRuns: 600 });
  expect(Math.min(outcomes.placed, outcomes.refused)).toBeGreaterThan(100);
});

test("shares that fit only in one way are found", () => {
  const graph = graphOf(...times(2, { gpus: 0.4 }), ...times(4, { gpus: 0.3 }));
  expect(devices(graph, machine("a", 0, 0)).slice(0, 2)).toEqual(["a0", "a1"]);
});
