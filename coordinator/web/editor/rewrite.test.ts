import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { edgesOf } from "../../../graph/edges.ts";
import { parseGraph } from "../../../graph/load.ts";
import { addBuiltin, connect, pin } from "./rewrite.ts";
import { blank, starters } from "./starters.ts";

const graphOf = (text) => parseGraph(text, "flow.yml").graph;
const wiresOf = (text) =>
  edgesOf(graphOf(text)).map(({ from, to }) => `${from.output}>${to.node}/${to.input.id}`);

test("every built-in that a user may name has a starter, which validates", () => {
  const names = readdirSync("nodes/builtin").map((file) => file.replace(".ts", ""));
  expect(Object.keys(starters).sort()).toEqual(
    names.filter((name) => !["step", "conductor", "logs"].includes(name)).sort(),
  );
  const { nodes } = graphOf(Object.keys(starters).reduce(addBuiltin, blank));
  expect(nodes.map(({ id }) => id).slice(0, 3)).toEqual(["timer", "timer2", "read-file"]);
  expect(graphOf(addBuiltin("# Only this.\n", "timer")).nodes).toHaveLength(1);
});

test.each([
  [
    "nodes:\n- id: 007   # why\n  path: 'a.ts'\n\n# next\n- {id: b,  path: b.ts}\n",
    "  deploy: {machine: big}\n",
    3,
  ],
  [
    "nodes:\n  - id: 007\n    path: a.ts\n    deploy:\n      labels: { a: b } # why\n",
    "      machine: big\n",
    5,
  ],
])("a pin adds one line to %j, and can be taken away again", (text, line, at) => {
  const pinned = pin(text, "007", "big");
  expect(pinned).toBe(
    text
      .split(/(?<=\n)/)
      .toSpliced(at, 0, line)
      .join(""),
  );
  expect(pin(pinned, "007", undefined)).toBe(text);
});

test("what nodes share through an alias or a merge changes for one of them only", () => {
  const text = `x-base: &base { path: a.ts, deploy: &big { labels: { size: big } } }
nodes:
  - { id: merged, <<: *base }
  - { id: aliased, path: a.ts, deploy: *big }
  - { id: other, <<: *base }
  - &own { id: anchored, path: a.ts }
`;
  const { nodes } = graphOf(pin(pin(text, "merged", "true"), "aliased", "a: b"));
  expect(nodes.slice(0, 3).map(({ deploy }) => [deploy.machine, deploy.labels.size])).toEqual([
    ["true", "big"],
    ["a: b", "big"],
    [undefined, "big"],
  ]);
  expect(() => pin(text, "anchored", "m")).toThrow("&own");
  expect(() => pin("nodes: [", "a", "m")).toThrow("Mend the YAML first.");
});

test("an edge is drawn into any form of node, and an input keeps its options", () => {
  const text = `nodes:
  - { id: a, path: a.ts, outputs: [x, y] }
  - id: long
    path: a.ts
    inputs:
      x: { source: a/x, queue_size: 1 } # newest
  - { id: old, custom: { source: a.ts } }
  - { id: sole, operator: { path: a.ts } }
  - { id: join, path: "builtin:///join" }
  - id: many
    operators:
      - { id: p, path: a.ts, inputs: { in: a/x } }
      - { id: q, path: a.ts }
`;
  const edits = [["long", "x"], ["long"], ["long"], ["old"], ["sole"], ["join"], ["join"], ["many", "p/in"]];
  const edited = edits.reduce((last, [node, input]) => connect(last, "a/y", node, input), text);
  expect(wiresOf(edited).join(" ")).toBe(
    "y>long/x y>long/y y>long/y2 y>old/y y>sole/y y>join/left y>join/right y>many/p/in",
  );
  expect(edited).toContain("x: { source: a/y, queue_size: 1 } # newest");
  expect(() => connect(text, "a/x", "many", undefined)).toThrow("several operators");
});
