import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { z } from "zod";
import { compile } from "../compile/compile.ts";
import { jsonSchemaText, withKeyTables } from "./reference.ts";

const read = (path: string) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");
const page = read("docs/reference/dataflow-file.md");
const example = parse(/```yaml\n(.*?)```/s.exec(page)?.[1] ?? "");

test("dataflow.schema.json is current (npm run schema)", () => {
  expect(read("dataflow.schema.json")).toBe(jsonSchemaText());
});

test("the key tables are current (npm run schema), and describe every key", () => {
  expect(page).toBe(withKeyTables(page));
  expect(read("docs/guides/ros2.md")).toBe(withKeyTables(read("docs/guides/ros2.md")));
  expect(page).toContain("| `id` | Required. ");
  expect(page).not.toContain("undefined |");
});

test("the page's example is valid", () => {
  expect(compile(example)).toMatchObject({ graph: { name: "delays" }, issues: [], warnings: [] });
});

test.each([
  [true, example],
  [true, { "x-a": 1, nodes: [{ id: 7, custom: { source: "a", envs: [{ A: 1 }] }, outputs: null }] }],
  [false, {}],
  [false, { nodes: [{ path: "a" }] }],
  [false, { nodes: [{ id: "a", pth: "a" }] }],
  [false, { nodes: [{ id: "a", path: "a", inputs: { b: { source: "dora/timer/hz/1", queue_size: 0 } } }] }],
])("the JSON Schema and the loader agree: %s for %j", (valid, document) => {
  expect(z.fromJSONSchema(JSON.parse(jsonSchemaText())).safeParse(document).success).toBe(valid);
  expect(compile(document).graph !== undefined).toBe(valid);
});
