import { expect, test } from "vitest";
import { encode } from "../../mesh/arrow/encode.ts";
import { tabulate } from "./peek.ts";

const peekAt = (...values) =>
  tabulate(values.map((value, seq) => ({ replica: 0, seq, sentAt: 0, body: encode(value) })));

test("cells are short text, however large or deep their values", () => {
  const { columns, messages } = peekAt({
    image: new Uint8Array(1e6),
    text: "x".repeat(1e4),
    nested: { tags: ["a", null], deep: { deeper: { deepest: [1] } } },
    big: 2n ** 60n,
    when: new Date(1500),
  });
  expect(columns.map(({ type }) => type)).toEqual([
    "Binary",
    "Utf8",
    expect.stringContaining("Struct"),
    "Int64",
    expect.stringContaining("Timestamp"),
  ]);
  expect(messages[0].cells).toEqual([
    [
      "[0, 0, 0, 0, 0, 0, 0, 0, …]",
      `${"x".repeat(200)}…`,
      '{tags: ["a", null], deep: {deeper: {deepest: […]}}}',
      "1152921504606846976",
      "1970-01-01T00:00:01.500Z",
    ],
  ]);
});

test("messages share twenty rows, under the newest one's schema", () => {
  const { messages } = peekAt("other", [], new Float64Array(1000), new Float64Array(2));
  expect(messages.map(({ seq, rows, cells }) => [seq, rows, cells.length])).toEqual([
    [2, 1000, 5],
    [3, 2, 2],
  ]);
  expect(peekAt()).toEqual({ columns: [], messages: [] });
});
