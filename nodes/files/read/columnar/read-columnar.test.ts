import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { tableFromArrays, tableToIPC } from "apache-arrow";
import { afterAll, expect, test } from "vitest";
import { defaultConverter } from "../../../../mesh/arrow/rows/convert.ts";
import { readParams } from "../options.ts";
import { read } from "./read-arrow.ts";

const folder = mkdtempSync(join(tmpdir(), "headrace-columnar-"));
afterAll(() => rmSync(folder, { recursive: true }));

async function rowsOf(bytes, params = {}) {
  const file = join(folder, "a.arrow");
  writeFileSync(file, bytes);
  const [records, warnings] = [[], []];
  const reading = { ...readParams.parse({ file, ...params }), from: 0, warn: (text) => warnings.push(text) };
  for await (const { rows } of read(reading)) records.push(...rows.map(defaultConverter.record));
  return { records, warnings };
}

const batch = (id) => tableFromArrays({ id: BigInt64Array.of(id), n: BigInt64Array.of(7n) });
const ids = batch(1n).concat(batch(2n ** 60n));

test("a column with one large integer gives bigints throughout, and others give numbers", async () => {
  const { records, warnings } = await rowsOf(tableToIPC(ids, "file"));
  expect(records).toEqual([
    { id: 1n, n: 7 },
    { id: 2n ** 60n, n: 7 },
  ]);
  expect(warnings).toEqual([expect.stringContaining('column "id" has integers past 2^53')]);
});

test("a declared type converts a column, with all its digits", async () => {
  const { records } = await rowsOf(tableToIPC(ids), {
    types: { id: "string", n: "bigint" },
    columns: ["n", "id"],
  });
  expect(records[1]).toEqual({ n: 7n, id: "1152921504606846976" });
});

test.each(["file", "stream"])("a %s that is cut anywhere is refused", async (layout) => {
  const bytes = tableToIPC(ids, layout);
  for (let length = 0; length < bytes.length; length += 4)
    await expect(rowsOf(bytes.subarray(0, length)), `at ${length}`).rejects.toThrow(/cut short/);
});
