import { expect, test } from "vitest";
import type { Graph } from "../../graph/graph.ts";
import { localMachines } from "./local-machines.ts";

function machinesFor(...nodes: { machine?: string; labels?: object; cpus?: number; replicas?: number }[]) {
  const graph = {
    nodes: nodes.map(({ machine, labels = {}, cpus = 0, replicas = 1 }) => ({
      replicas,
      deploy: { machine, labels, resources: { cpus, memory: 0, gpus: 0 } },
    })),
  };
  return localMachines(graph as Graph).map(({ id, labels, needs }) => [id, labels, needs.cpus]);
}

test("a file that names no machine gets one", () => {
  expect(machinesFor({}, { labels: { constructor: "x" } })).toEqual([["local", { constructor: "x" }, 0]]);
});

test("a machine is added only for labels that contradict, under an id that is free", () => {
  expect(
    machinesFor(
      { labels: { zone: "b" } },
      { machine: "local", labels: { zone: "a" } },
      { labels: { gpu: "1" } },
    ),
  ).toEqual([
    ["local", { zone: "a", gpu: "1" }, 0],
    ["local-2", { zone: "b" }, 0],
  ]);
});

test("each machine has room for every replica that could be placed on it", () => {
  expect(machinesFor({ machine: "a", cpus: 4 }, { machine: "b", cpus: 1 }, { cpus: 2, replicas: 3 })).toEqual(
    [
      ["a", {}, 10],
      ["b", {}, 7],
    ],
  );
});
