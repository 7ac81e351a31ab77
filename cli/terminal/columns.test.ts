import { expect, test } from "vitest";
import { table, wrap } from "./columns.ts";

const columns = [
  { title: "NAME", text: true, cell: (name: string) => name },
  { title: "SPARE", spare: 1, cell: () => 1 },
  { title: "RATE", cell: () => 25 },
];

test("a narrow table loses its spare columns, and then the ends of its names", () => {
  expect(table(columns, ["a-long-node-name"], 29)[1]).toBe("a-long-node-name      1    25");
  expect(table(columns, ["a-long-node-name"], 28)[1]).toBe("a-long-node-name    25");
  expect(table(columns, ["a-long-node-name"], 16)[1]).toBe("a-long-no…    25");
});

test("wide characters take two cells, and escapes are shown as text", () => {
  expect(table(columns, ["日本語", "\x1b"], 15)).toEqual(["NAME    RATE", "日本語    25", "\\u001b    25"]);
});

test("sentences break between words", () => {
  expect(wrap("one two three", 8)).toEqual(["one two", "three"]);
});
