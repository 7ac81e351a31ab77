import { expect, test } from "vitest";
import { compile } from "./compile.ts";

const path = "builtin:///write-file";

test.each([
  { path },
  { source: path },
  { custom: { path } },
  { custom: { source: path } },
  { operator: { path } },
])("write-file, as %j, is durable if it restarts, and stays on its machine", (spelling) => {
  const { graph } = compile({ nodes: [{ id: "write", restart_policy: "on-failure", ...spelling }] });
  expect(graph.nodes).toMatchObject([{ durable: true, stays: true }]);
});
