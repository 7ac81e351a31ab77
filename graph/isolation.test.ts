import { expect, test } from "vitest";
import { compile } from "./compile/compile.ts";

test("a strict graph has a version that earlier releases refuse, and any other is as it was", () => {
  const nodes = [
    { id: "a", path: "a.ts" },
    { id: "b", path: "b.ts", network: false },
  ];
  const { graph } = compile({ isolation: "strict", network: "build", nodes });
  expect([graph.version, ...graph.nodes.map(({ deploy, network }) => [deploy.isolation, network])]).toEqual([
    2,
    ["strict", "build"],
    ["strict", undefined],
  ]);
  expect(compile({ isolation: "none", nodes }).graph).toStrictEqual(compile({ nodes }).graph);
  expect(compile({ nodes }).graph.version).toBe(1);
});

test("a strict dataflow cannot have a node that is started by hand", () => {
  const { issues } = compile({ isolation: "strict", nodes: [{ id: "a", path: "dynamic" }] });
  expect(issues).toMatchObject([{ message: expect.stringMatching(/node "a" .* cannot be confined/) }]);
});
