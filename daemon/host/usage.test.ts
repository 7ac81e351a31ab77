import { expect, test } from "vitest";
import { parsePs, parseStat } from "./process-table.ts";
import { usagesOf } from "./usage.ts";

test("a program's name does not shift the fields of its stat", () => {
  expect(parseStat("7 (a) (b c) S 1 42 42 0 -1 0 9 9 9 9 100 20 3 4 20 0 1")).toEqual({
    group: 42,
    cpuMs: 1270,
  });
});

test("both of the ways in which ps writes a time are read", () => {
  expect(parsePs("  7   7  2048   2:03.45\n  8   7     1 1-00:00:01\n")).toEqual([
    { pid: 7, group: 7, memory: 2 ** 21, cpuMs: 123_450 },
    { pid: 8, group: 7, memory: 1024, cpuMs: 86_401_000 },
  ]);
});

test("a leader counts with its group, and a process that leads none counts alone", () => {
  const rows = [
    [7, 7],
    [8, 7],
    [20, 19],
    [21, 19],
  ].map(([pid, group]) => ({ pid, group, cpuMs: 1000, memory: 10 }));
  const before = new Map([[7, { cpu: null, cpuMs: 500, memory: 0 }]]);
  expect([...usagesOf(new Set([7, 20]), rows, before, 1000)]).toEqual([
    [7, { cpu: 1.5, cpuMs: 2000, memory: 20 }],
    [20, { cpu: null, cpuMs: 1000, memory: 10 }],
  ]);
});
