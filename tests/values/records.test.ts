/** What vertices, built-ins, text files and Python nodes make of typed tables and of records of many shapes. */
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { activated, needsPython } from "../bindings/python/setup.ts";
import { operatorFile, operatorFlow } from "../harness/flows.ts";
import { headrace } from "../harness/index.ts";

const builtin = (id: string, name: string, params: object, inputs?: object) => ({
  id,
  path: `builtin:///${name}`,
  params,
  inputs,
  outputs: name === "write-file" ? [] : ["out"],
});
const write = (file: string, source: string) =>
  builtin(`write-${file}`, "write-file", { file }, { in: source });

async function run(file: string) {
  const outcome = await headrace(["run", file], { env: activated });
  expect(outcome.code, outcome.stderr).toBe(0);
  return {
    output: outcome.stdout + outcome.stderr,
    read: (name: string) => readFileSync(join(dirname(file), name), "utf8"),
  };
}

test("JSON Lines come out as they went in, also where a partition key is missing", async () => {
  const lines = [
    { kind: "open", id: 1 },
    { kind: "click", id: 2, x: 10 },
    { id: "3", kind: "close", reason: null },
    { id: 4, items: [{ a: 1 }, { b: [1, "two"] }] },
    { kind: "open", id: 5, nested: { a: 1 } },
    { kind: "open", id: 6, nested: { b: 1 } },
  ].map((record) => `${JSON.stringify(record)}\n`);
  const { read } = await run(
    operatorFlow(
      {
        files: {
          operators: [
            builtin("read", "read-file", { file: "in.jsonl" }),
            write("same.jsonl", "files/read/out"),
          ],
        },
        pass: {
          op: "vertex({ process: (record) => record })",
          replicas: 2,
          inputs: { in: { source: "files/read/out", partition_by: "kind" } },
          outputs: ["out"],
        },
        after: {
          path: "builtin:///write-file",
          params: { file: "spread.jsonl" },
          inputs: { in: "pass/out" },
        },
      },
      {},
      { "in.jsonl": lines.join("") },
    ),
  );
  expect(read("same.jsonl")).toBe(lines.join(""));
  expect(read("spread.jsonl").split(/^/m).sort()).toEqual(lines.toSorted());
});

describe("a pyarrow table", () => {
  needsPython();

  const till = `
from datetime import date
from decimal import Decimal
import pyarrow as pa
from headrace import Node
AT = 1_772_357_400_000_000_000
node = Node()
node.send("sales", pa.table({
    "id": pa.array([1, 2, 3], pa.int8()),
    "2026": pa.array([Decimal("0.10"), Decimal("0.20"), Decimal("9007199254740993.01")], pa.decimal128(20, 2)),
    "day": pa.array([date(2026, 3, 1)] * 3),
    "at": pa.array([AT + 2, AT + 1, AT + 1], pa.timestamp("ns", "UTC")),
}))
node.send("more", [{"id": 4.5, "note": "plain"}])`;
  const show = `
from headrace import Node
for event in Node():
    if event.type == "input":
        for record in event.value:
            print(record["id"], repr(record["2026"]), record["day"], event.table.schema.field("id").type)`;
  const sales = { in: "till/sales" };
  const saying = (exact: boolean) =>
    operatorFile(`sink({ exact: ${exact}, process: (record) => say(record) })`);

  test("is compared, added and written with all its digits, and a vertex gets what it always has", async () => {
    const steps = {
      rich: ["filter", { where: { field: "2026", gt: "9007199254740993" } }],
      early: [
        "filter",
        {
          where: [
            { field: "at", lt: "2026-03-01T09:30:00.000000002Z" },
            { field: "day", eq: 1772323200000 },
          ],
        },
      ],
      sorted: ["sort", { by: ["at", { field: "2026", order: "descending" }] }],
      distinct: ["dedupe", { key: "at" }],
      totals: [
        "window",
        { key: "day", aggregates: { sum: { sum: "2026" }, first: { min: "at" }, n: "count" } },
      ],
    } as const;
    const { read, output } = await run(
      operatorFlow(
        {
          till: { path: "till.py", outputs: ["sales", "more"] },
          all: {
            operators: [
              ...Object.entries(steps).flatMap(([id, [name, params]]) => [
                builtin(id, name, params, sales),
                write(`${id}.csv`, `all/${id}/out`),
              ]),
              builtin(
                "mixed",
                "write-file",
                { file: "mixed.arrow", columns: ["id", "note"] },
                { ...sales, more: "till/more" },
              ),
              builtin("print", "print", { prefix: "printed " }, { in: "all/rich/out" }),
            ],
          },
          usual: { path: "usual.ts", inputs: { in: "all/rich/out" } },
          exact: { path: "exact.ts", inputs: { in: "all/rich/out" } },
          custom: {
            code: "for await (const { value } of node) if (value) say(value.map(({ id, day }) => [id, day]));",
            inputs: { in: "all/rich/out" },
          },
          python: { path: "show.py", inputs: { in: "all/rich/out" } },
        },
        {},
        { "till.py": till, "show.py": show, "usual.ts": saying(false), "exact.ts": saying(true) },
      ),
    );
    const ids = (name: string) =>
      read(`${name}.csv`)
        .match(/^\d(?=,)/gm)
        ?.join("");
    const at = "2026-03-01T09:30:00.000000001Z";
    expect(read("rich.csv")).toBe(`id,2026,day,at\n3,9007199254740993.01,2026-03-01,${at}\n`);
    expect(["early", "sorted", "distinct"].map(ids)).toEqual(["23", "321", "12"]);
    expect(read("totals.csv")).toBe(`day,sum,first,n\n2026-03-01,9007199254740993.31,${at},3\n`);
    const exact = JSON.stringify({ 2026: "9007199254740993.01", id: 3, day: "2026-03-01", at });
    for (const line of [
      `printed ${exact}`,
      `exact | ${exact}`,
      '{"2026":9007199254740994,"id":3,"day":1772323200000,"at":1772357400000}',
      'In column "2026", decimals are rounded',
      'In column "at", times are rounded',
      "[[3,1772323200000]]",
      "3 Decimal('9007199254740993.01') 2026-03-01 int8",
      'Column "id" has come with several types, so it is written as',
    ])
      expect(output.replace(/ +\|/g, " |")).toContain(line);
  });
});
