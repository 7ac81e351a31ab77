import { expect, test } from "vitest";
import { readFile, save } from "../../../../tests/harness/read-file.ts";
import { startOf } from "../read.ts";

const [header, body] = ["id,item,kg\n", "1,tea,1.5\n2,rice,20\n"];
const items = [
  { id: 1, item: "tea", kg: 1.5 },
  { id: 2, item: "rice", kg: 20 },
];
const read = (content: string, params?: object) => readFile(save("a.csv", content), params);

test.each([
  [`${header},,kg\n${body}`, /:2: skipped the units/],
  [`${header}[-],text,[kg/m²]\n${body}`, /:2: skipped the units/],
  [`${header},,-\n${body}`, /:2: skipped the units/],
  [`${header}serial,,sacks\n${body}`, /:2: skipped the units/],
  [`${header}${body}Total,,21.5\n`, /:4: skipped the total/],
  [`${header}${body}Summe:,21.5\n`, /:4: skipped the total/],
  [`${header}${body}Average (2 items),,10.75\n`, /:4: skipped the total/],
  [`${header}${body},Total,21.5 kg\n`, /:4: skipped the total/],
  [`${header}${body}\nSource: the shop\n`, /:5: skipped the note/],
  [`Goods,,Stock\n${header}${body}`, /:1: skipped the title/],
  [`Exported,2026-03-14\nBy,Ann\n${header},,kg\n${body}`, /:2: skipped the title.*:4: skipped the units/s],
  [`\`\`\`csv\n${header}${body}\`\`\`\n`, /:5: skipped the note/],
])("%j has the rows and types of the plain table", async (content, warning) => {
  expect(await read(content)).toEqual({ rows: items, warnings: expect.stringMatching(warning) });
  expect((await read(content, { columns: ["kg"], limit: 2 })).rows).toEqual([{ kg: 1.5 }, { kg: 20 }]);
});

test("a total below the rows that give the types is skipped too", async () => {
  const { rows } = await read(`${header}${body.repeat(6000)}Total,,129000\n`);
  expect([rows.length, rows.at(-1)]).toEqual([12_000, items[1]]);
});

test("a total that fits the columns stays unless it is to be skipped, and any row can be kept", async () => {
  const content = `${header}${body},Total,21.5\n`;
  expect(await read(content)).toEqual({
    rows: [...items, { id: null, item: "Total", kg: 21.5 }],
    warnings: expect.stringMatching(/:4: this row looks like a total.*extra_rows: skip/),
  });
  expect((await read(content, { extra_rows: "skip" })).rows).toEqual(items);
  for (const params of [{ extra_rows: "keep" }, { types: { id: "string" } }])
    expect((await read(`${header}${body}Total,,21.5\n`, params)).rows).toHaveLength(3);
});

test.each([
  "name,score\nAnn,absent\nBo,3\nCy,4\n",
  "took,n\n5 min,1\n3,2\n4,3\n",
  "name,size\nAnn,m\nBo,3\nCy,4\n",
  "film,code\nTotal Recall,007\nUp,3\nMad Max,4\n",
  ",a,b\nx,y,z\n1,2,3\n4,5,6\n",
])("no row of %j is taken for units, a total or a header", async (content) => {
  expect((await read(content, { extra_rows: "skip" })).rows).toHaveLength(3);
});

test("names of groups complete the header", async () => {
  const { rows } = await read("Shop,Sales,,Costs,\n,Q1,Q2,Q1,Q2\nA,1,2,3,4\n");
  expect(rows).toEqual([{ Shop: "A", "Sales Q1": 1, "Sales Q2": 2, "Costs Q1": 3, "Costs Q2": 4 }]);
});

test("a position of the first release resumes at its row, although that release counted the units", async () => {
  const file = save("a.csv", `${header},,kg\n${body}`);
  const state = { version: "36 bytes, with the digest cea4a35eb666 at its ends", rows: 2 };
  expect((await startOf(file)).version).toBe(state.version);
  expect((await readFile(file, {}, { state })).rows).toEqual([{ id: 2, item: "rice", kg: "20" }]);
});

test("a named column is found in any letter case, and has the spelling of `columns`", async () => {
  const params = { columns: ["größe", "id"], types: { Id: "string" } };
  expect((await read("ID,GRÖSSE\n1,2\n", params)).rows).toEqual([{ größe: 2, id: "1" }]);
  expect((await read("a,A\n1,2\n", { types: { a: "string" } })).rows).toEqual([{ a: "1", A: 2 }]);
  await expect(read("ab,AB\n1,2\n", { columns: ["Ab"] })).rejects.toThrow(
    /"Ab" could be the column "ab" or "AB"/,
  );
});

test("amounts become numbers if the user asks, and rounding is warned of", async () => {
  const content = "a;b\nx;1.200,50 €\nx;(5,25)\nx;3-\nx;７\n";
  const types = { b: "number" };
  expect((await read(content, { types })).rows.map(({ b }) => b)).toEqual([1200.5, -5.25, -3, 7]);
  await expect(read("a,b\nx,1\nx,(5)\n")).rejects.toThrow(/:3: "\(5\)".*"b": number/);
  expect((await read("b\n7615000000000000123\n", { types })).warnings).toMatch(/:2: .* is rounded/);
});
