import { expect, test } from "vitest";
import { readFile, save } from "../../../../tests/harness/read-file.ts";

const read = async (name: string, content: string, params?: object) =>
  (await readFile(save(name, content), params)).rows;

test("long integers are exact wherever they stand", async () => {
  const id = 7615000000000000123n;
  const content = `{"id":${id},"deep":{"ids":[-${id}]}}\n${id}\n`;
  for (const name of ["a.json", "a.jsonl"])
    expect(await read(name, content)).toEqual([{ id, deep: { ids: [-id] } }, id]);
  expect(await read("a.json", `[{"id":${id}}]`, { types: { id: "string" } })).toEqual([{ id: String(id) }]);
});

test("comments and last commas are passed over, but never within a string", async () => {
  const record = '{"a": "x,] // y /* z */", /* b */ "b": [1, 2,], "c": NaN,}';
  const expected = { a: "x,] // y /* z */", b: [1, 2], c: Number.NaN };
  expect(await read("a.json", `// top\n[\n${record}, // one\n]`)).toEqual([expected]);
  expect(await read("a.jsonl", `# top\n${record},\n${record}`)).toEqual([expected, expected]);
  const long = { text: " // ".repeat(100_000) };
  expect(await read("a.jsonl", `${JSON.stringify(long)}\n// end`)).toEqual([long]);
});

test.each(["[,]", "[1,,2]", '[{"a":[,]}]', '[{"a":1,,}]', '[{"a":1/**/2}]'])(
  "%s is refused",
  async (content) => {
    await expect(read("a.json", content)).rejects.toThrow(/a.json:1: /);
  },
);

test("a named field is found in any letter case, record by record", async () => {
  const content = '{"ID":"1","x":0}\n{"Id":"2"}\n{"id":"3","ID":"other"}\n';
  expect(await read("a.jsonl", content, { columns: ["id"], types: { Id: "number" } })).toEqual([
    { id: 1 },
    { id: 2 },
    { id: 3 },
  ]);
  expect(await read("a.jsonl", content, { types: { id: "number" } })).toEqual([
    { ID: 1, x: 0 },
    { Id: 2 },
    { id: 3, ID: "other" },
  ]);
});

test("a field that `types` converts may be empty, or one of the `nulls`", async () => {
  const rows = await read("a.json", '[{"a":""},{"a":"n/a"},{"a":"2"}]', {
    types: { a: "number" },
    nulls: ["n/a"],
  });
  expect(rows).toEqual([{ a: null }, { a: null }, { a: 2 }]);
});
