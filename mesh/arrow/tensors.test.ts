/** Tensors as values. pyarrow and numpy judge them in tests/values. */
import { inspect } from "node:util";
import { tableFromIPC } from "apache-arrow";
import { expect, test } from "vitest";
import { encode, encodeRun } from "./encode.ts";
import { Tensor } from "./format/tensor.ts";
import { Payload } from "./payload.ts";
import { defaultConverter } from "./rows/convert.ts";
import { splitIntoRuns } from "./runs.ts";
import { thumbnailOf } from "./thumbnail.ts";

const grid = new Tensor(Float32Array.of(1, 2, 3, 4, 5, 6), [2, 3]);
const turned = new Tensor(grid.data, [3, 2]);
const flags = new Tensor(Uint8Array.of(1, 0, 1), [3], "bool");
const halves = new Tensor(Uint16Array.of(0x3c00, 0xc100), [1, 2], "float16");

test("a received tensor is a view on its message, and one record", () => {
  const payload = new Payload(encode(grid));
  expect(payload.records).toStrictEqual([grid]);
  expect((payload.value as Tensor).data.buffer).toBe(payload.bytes.buffer);
});

test("a column's tensors may differ, and are the same when read as rows", () => {
  const records = [grid, null, turned, flags, halves, flags].map((one) => ({
    one,
    deep: { list: [one, grid] },
  }));
  const payload = new Payload(encode(records));
  expect(payload.value).toStrictEqual(records);
  expect(payload.tableRows().rows.map(defaultConverter.record)).toStrictEqual(records);
});

test("emitted records share a message only while their tensors have one type", () => {
  const runs = splitIntoRuns([grid, grid, turned].map((one) => ({ one })));
  expect(runs.map((run) => new Payload(encodeRun(run)).value)).toStrictEqual([
    [{ one: grid }, { one: grid }],
    [{ one: turned }],
  ]);
});

test("a table's own column of the extension type gives flat lists", () => {
  const table = tableFromIPC(encode({ grid }));
  table.schema.fields[0].metadata.delete("headrace.kind");
  expect(new Payload(encode(table)).records.map(defaultConverter.record)).toEqual([{ grid: [...grid.data] }]);
});

test("a shape that does not fit the stored elements gives the table", () => {
  const bytes = Buffer.from(encode(grid));
  bytes.write("[9,3]", bytes.indexOf("[2,3]"));
  expect(new Payload(bytes).plain).toBeUndefined();
});

test("bool and float16 are shown as their values", () => {
  expect(inspect([flags, halves], { maxArrayLength: 2, breakLength: 200 })).toBe(
    "[ Tensor<bool>[3] [true, false, …], Tensor<float16>[1, 2] [1, -2.5] ]",
  );
});

test.each([
  [() => new Tensor([1] as never, [1]), "data must be a typed array, such as a Float32Array, not an array"],
  [() => new Tensor(grid.data, [2, 2]), "shape [2, 2] has 4 elements, but its data has 6"],
  [() => new Tensor(grid.data, [-2, -3]), "whole numbers from 0, not [ -2, -3 ]"],
  [() => new Tensor(grid.data, [6], "float16"), "data must be a Uint16Array for the dtype float16"],
  [() => new Tensor(grid.data, [6], "half" as never), "dtype is one of int8"],
  [() => encode({ a: new Tensor(Uint8Array.of(2), [], "bool") }), "value.a: it is a tensor of bool with"],
  [() => encode([grid, grid.data]), "value[]: it mixes"],
])("%# is refused", (attempt, message) => {
  expect(attempt).toThrow(message);
});

test("an image has its channels last or first, or none", () => {
  const image = (shape: number[], level: (at: number) => number) =>
    new Tensor(
      Uint8Array.from({ length: shape.reduce((a, b) => a * b) }, (_, at) => level(at)),
      shape,
    );
  const small = (value: unknown) => [...(thumbnailOf(value, 2)?.pixels ?? [])];
  expect(small(image([5, 10], (at) => at))).toEqual([0, 0, 0, 5, 5, 5]);
  expect(small({ frames: [image([5, 10, 4], (at) => at)] })).toEqual([0, 1, 2, 20, 21, 22]);
  expect(small(image([3, 5, 10], (at) => at))).toEqual([0, 50, 100, 5, 55, 105]);
  expect([grid, image([100], Number), image([5, 5, 5], Number)].flatMap(small)).toEqual([]);
});
