/** pyarrow's tables of every Arrow type go through each built-in and through Arrow files, and pyarrow finds them equal. */
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { dirname } from "node:path";
import { expect, test } from "vitest";
import { activated, needsPython, tool } from "../bindings/python/setup.ts";
import { flow } from "../harness/flows.ts";
import { headrace } from "../harness/index.ts";

needsPython();

const files = Object.fromEntries(
  ["as_json.py", "tables.py", "through_builtins.py"].map((name) => [
    name,
    readFileSync(new URL(name, import.meta.url), "utf8"),
  ]),
);
const builtin = (id: string, name: string, params: object, inputs?: object) => ({
  id,
  path: `builtin:///${name}`,
  params,
  inputs,
  outputs: name === "write-file" ? [] : ["out"],
});
const write = (file: string, source: string) =>
  builtin(`write-${file}`, "write-file", { file }, { in: source });
const rows = { in: "make/rows" };
const descending = { field: "group", order: "descending" };
const byGroup = (source: string) => ({ source, partition_by: "group" });

const seeds = process.env.TABLE_SEEDS?.split(",").map(Number) ?? [1, 2];

test.each(seeds)("the table of seed %i keeps its types, values and metadata", async (seed) => {
  const { id: _, ...join } = builtin(
    "",
    "join",
    { key: "group", type: "left" },
    { left: byGroup("make/rows"), right: byGroup("make/labels") },
  );
  const file = flow(
    {
      make: { path: "through_builtins.py", args: ["send", String(seed)], outputs: ["rows", "labels"] },
      join: { ...join, replicas: 2, durable: true },
      all: {
        operators: [
          builtin("filter", "filter", { where: { field: "group", ge: 2 } }, rows),
          builtin("sort", "sort", { by: descending }, rows),
          builtin("spill", "sort", { by: descending, memory: "200KiB" }, rows),
          builtin("dedupe", "dedupe", { key: "group" }, rows),
          builtin("whole", "dedupe", {}, rows),
          builtin("lz4", "read-file", { file: "lz4.arrow" }),
          builtin("zstd", "read-file", { file: "zstd.arrows" }),
          builtin("parquet", "read-file", { file: "table.parquet" }),
          write("direct.arrow", "make/rows"),
          write("direct.jsonl", "make/rows"),
          write("parquet.jsonl", "all/parquet/out"),
          write("parquet-copy.arrow", "all/parquet/out"),
          write("join.arrow", "join/out"),
          write("filter.arrows", "all/filter/out"),
          write("lz4-copy.arrows", "all/lz4/out"),
          write("zstd-copy.arrow", "all/zstd/out"),
          ...["sort", "spill", "dedupe", "whole"].map((id) => write(`${id}.arrow`, `all/${id}/out`)),
        ],
      },
    },
    {},
    files,
  );
  const python = (role: string) =>
    execFileSync(tool("python"), ["through_builtins.py", role, String(seed)], {
      cwd: dirname(file),
      encoding: "utf8",
    });
  python("save");
  const { code, stderr } = await headrace(["run", file], { env: activated });
  expect(code, stderr).toBe(0);
  expect(python("check")).toBe("equal\n");
});
