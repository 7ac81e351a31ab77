import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { type Graph, graphSchema } from "../graph.ts";
import { checkGraph } from "./check.ts";
import { compile } from "./compile.ts";

const compiled = (keys: object) => compile({ nodes: [{ id: "a", path: "a.py", ...keys }] });

test("only a graph that needs version 3 has it, and none that needs it passes without", () => {
  expect(compiled({ deploy: { resources: { gpus: 1 } } }).graph?.version).toBe(1);
  const graph = compiled({ python: {} }).graph as Graph;
  expect(graph.version).toBe(3);
  expect(checkGraph({ ...graph, version: 1 })).toMatchObject([
    { message: expect.stringContaining("must be 3") },
  ]);
});

test("a stored graph of version 3 is read whole", () => {
  const stored = JSON.parse(
    readFileSync(new URL("../../tests/fixtures/graph-v3.json", import.meta.url), "utf8"),
  );
  expect(graphSchema.parse(stored)).toEqual(stored);
  expect(checkGraph(stored)).toEqual([]);
});

test.each([
  [{ python: "a.py" }, '"python" must be a mapping'],
  [{ python: { version: "latest" } }, "write a version such as 3.12"],
  [{ python: { requirements: ["--pre"] } }, "Options for pip belong in a requirements file"],
  [{ python: {}, build: "pip install x" }, 'pip in its "build" would change'],
  [{ python: {}, env: { HEADRACE_PYTHON: "x" } }, "names another"],
  [{ python: {}, path: "dynamic" }, "started by hand"],
  [
    { path: null, operator: { python: { source: "a.py", requirements: [] } } },
    'under the "python" of the node',
  ],
])("%j is refused", (keys, message) => {
  expect(compiled(keys).issues).toMatchObject([{ message: expect.stringContaining(message) }]);
});
