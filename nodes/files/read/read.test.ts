import { copyFileSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { tableFromArrays, tableToIPC } from "apache-arrow";
import { afterAll, expect, test } from "vitest";
import { defaultConverter } from "../../../mesh/arrow/rows/convert.ts";
import { packageRoot } from "../../../mesh/package.ts";
import { readParams } from "./options.ts";
import { emitRows, type Position, type ReadContext, startOf } from "./read.ts";

const folder = mkdtempSync(join(tmpdir(), "headrace-read-"));
afterAll(() => rmSync(folder, { recursive: true }));

function save(name: string, content: string | Uint8Array): string {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

async function read(file: string, params: object = {}, context: Partial<ReadContext> = {}) {
  const rows: unknown[] = [];
  await emitRows({
    params: readParams.parse({ file, ...params }),
    state: await startOf(file),
    replica: 0,
    replicas: 1,
    log: { warn() {} },
    emit: (row) => void rows.push(defaultConverter.record(row)),
    ...context,
  });
  return rows;
}

const clean = "city,zip,price\nKöln €,01067,1.5\nGraz,80100,1234.25\n";
const german = "city;zip;price\nKöln €;01067;1,5\nGraz;80100;1.234,25\n";
const cities = [
  { city: "Köln €", zip: "01067", price: 1.5 },
  { city: "Graz", zip: "80100", price: 1234.25 },
];

test.each<[string, string | Uint8Array, object?]>([
  ["nothing odd", clean],
  ["a byte-order mark and CRLF", `\ufeff${clean.replaceAll("\n", "\r\n")}`],
  ["UTF-16", Buffer.from(`\ufeff${clean}`, "utf16le")],
  ["unmarked big-endian UTF-16", Buffer.from(clean, "utf16le").swap16()],
  ["a code page", Buffer.from(clean.replace("€", "\x80"), "latin1"), { encoding: "windows-1252" }],
  ["semicolons and decimal commas", german],
  ["a declared delimiter", `sep=;\n${german}`],
  ["titles and empty rows", `Prices, 2024\n\n${clean.replace("\nGraz", "\n,,\n\nGraz")}`],
  ["a padded title", `Prices;;\n${german}`],
  ["a stated header line", `a,"b,c\n${clean}`, { header: 2 }],
  ["spaces and an empty last column", clean.replaceAll(",", " , ").replaceAll("\n", ",\n")],
  ["a repeated header", clean.replace("Graz", "city,zip,price\nGraz")],
  ["no header", clean.slice(clean.indexOf("K")), { header: false, names: ["city", "zip", "price"] }],
])("CSV with %s gives the same rows", async (_, content, params) => {
  expect(await read(save("a.csv", content), params)).toEqual(cities);
});

const late = `n\n${"1\n".repeat(50_000)}007\n`;

test.each<[string, string | Uint8Array, RegExp, object, unknown]>([
  ["a.csv", "a;b\nx;1.234\n", /:2: "1.234".*"decimal"/, { decimal: "," }, { a: "x", b: 1234 }],
  ["a.csv", 'a,b\nx,"1,234"\n', /:2: "1,234".*"decimal"/, { decimal: "." }, { a: "x", b: 1234 }],
  ["a.csv", "a,b\n1,2\n3,N/A\n", /:3: "N\/A".*nulls/, { nulls: ["N/A"] }, { a: 3, b: null }],
  ["a.csv", 'a,b\n"x\ny",2\n3\n', /:4: "3".*short_rows/, { short_rows: "pad" }, { a: "3", b: null }],
  ["a.csv", "a,a\n1,2\n", /:1: .*"a".*"names"/, { names: ["a", "b"] }, { a: 1, b: 2 }],
  ["a.csv", "1,2\n3,4\n", /:1: .*"1,2".*"header"/, { header: false }, { column_1: 3, column_2: 4 }],
  ["a.csv", "a,b;c\nx,y;z\n", /:1: .*"delimiter"/, { delimiter: ";" }, { "a,b": "x,y", c: "z" }],
  ["late.csv", late, /:50002: "007".*types/, { types: { n: "string" } }, { n: "007" }],
])(
  "doubt %# names the place, the value and the parameter that settles it",
  async (name, content, message, params, last) => {
    const file = save(name, content);
    await expect(read(file)).rejects.toThrow(message);
    expect((await read(file, params)).at(-1)).toEqual(last);
  },
);

test.each<[string, string | Uint8Array, RegExp, object?]>([
  ["a.csv", 'a,b\n1,"x\n2,y\n', /:2: a quote/],
  ["a.csv", "a,b\n1,2\n1,2,3\n4,5\n", /:3: "1,2,3"/],
  ["a.csv", clean, /Did you mean "price"/, { columns: ["prise"] }],
  ["a.csv", "d\n2023-02-30\n", /:2: "2023-02-30"/, { types: { d: "date" } }],
  ["a.json", '[{"a":1},\n{"a":2}', /cut short/],
  ["a.json", '[{"a":1}\n{"a":2}]', /:2: .*comma/],
  ["a.json", '[{"name":1}]', /Did you mean "name"/, { columns: ["nme"] }],
  ["uncompressed.arrows", tableToIPC(tableFromArrays({ n: [1] })).slice(0, -8), /cut short/],
  ["a.parquet", "a,b\n1,2\n", /cannot read it as parquet/],
])("damage %# is refused", async (name, content, message, params) => {
  await expect(read(save(name, content), params)).rejects.toThrow(message);
});

test("what is skipped, or read in a way that may surprise, is warned of", async () => {
  const warnings: string[] = [];
  const file = save("a.csv", "Sales\nitem,price,rate\na,$1,inf\nTotal,$1,2\n");
  const rows = await read(file, {}, { log: { warn: (message) => void warnings.push(message) } });
  expect(rows[0]).toEqual({ item: "a", price: "$1", rate: Number.POSITIVE_INFINITY });
  expect(warnings.join()).toMatch(
    /:1: skipped the title "Sales".*:3: "\$1".*:4: this row looks like a total/,
  );
});

test("long digit strings and odd names survive", async () => {
  const rows = await read(save("a.csv", "__proto__,constructor\n12345678901234567890,TRUE\n"));
  expect(JSON.stringify(rows)).toBe('[{"__proto__":"12345678901234567890","constructor":true}]');
});

test("JSON is cut rightly wherever a chunk ends", async () => {
  const values = Array.from(
    { length: 9000 },
    (_, n) => [{ text: '\\"],{é', list: [[n]] }, n, "]", null][n % 4],
  );
  expect(await read(save("a.json", JSON.stringify(values, null, 7)))).toEqual(values);
});

const numbers = Array.from({ length: 3000 }, (_, n) => ({ n }));
const table = tableFromArrays({ n: Float64Array.from(numbers, ({ n }) => n) });

test.each<[string, string | Uint8Array]>([
  ["n.csv", `n\n${numbers.map(({ n }) => n).join("\n")}`],
  ["n.json", JSON.stringify(numbers)],
  ["n.jsonl", numbers.map((row) => JSON.stringify(row)).join("\n")],
  ["n.arrow", tableToIPC(table.slice(0, 700).concat(table.slice(700)), "file")],
  ["n.arrows", tableToIPC(table)],
])("%s resumes after the last row emitted, and replicas divide it", async (name, content) => {
  const file = save(name, content);
  const state = await startOf(file);
  const saved: Position[] = [];
  await read(file, {}, { state, emit: () => void saved.push(structuredClone(state)) });
  expect(await read(file, { limit: 2500 }, { state: saved[1499] as Position })).toEqual(
    numbers.slice(1500, 2500),
  );
  expect(await read(file, {}, { replica: 1, replicas: 3 })).toEqual(numbers.filter(({ n }) => n % 3 === 1));
  writeFileSync(file, "other");
  await expect(read(file, {}, { state: saved[0] as Position })).rejects.toThrow(
    /has changed, with 1 rows read/,
  );
});

test("Parquet resumes across the end of a row group", async () => {
  const file = join(folder, "flights.parquet");
  copyFileSync(join(packageRoot, "node_modules/vega-datasets/data/flights-3m.parquet"), file);
  const params = { columns: ["delay", "date"], limit: 272_730 };
  const state = { ...(await startOf(file)), rows: 272_725 };
  const resumed = await read(file, params, { state });
  expect(resumed).toEqual((await read(file, params)).slice(-5));
  expect(resumed[0]).toEqual({ delay: expect.any(Number), date: expect.any(Date) });
});
