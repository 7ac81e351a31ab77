/** Plain JavaScript values come back as they were sent, and a stock Arrow reader sees the same content. */
import assert from "node:assert";
import { runInNewContext } from "node:vm";
import { StructRow, tableFromIPC, Vector } from "apache-arrow";
import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { encode } from "./encode.ts";
import { Payload } from "./payload.ts";

const roundTrip = (value: unknown) => new Payload(encode(value)).value;
const columnsOf = (value: unknown) => tableFromIPC(encode(value)).schema.fields.map(String);

const small = { maxLength: 10 };
// The stock reader drops a leading byte-order mark, so that has a test of its own.
const text = fc
  .oneof(fc.string(), fc.string({ unit: "binary" }))
  .filter((text) => !text.startsWith("\ufeff"));
const leaves: fc.Arbitrary<unknown>[] = [
  fc.constant(null),
  fc.boolean(),
  fc.double(),
  text,
  fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
  fc.bigInt(0n, 2n ** 64n - 1n),
  fc.date({ noInvalidDate: true }),
  fc.uint8Array(small),
  fc.uint8Array(small).map((bytes) => Buffer.from(bytes)),
  fc.uint8ClampedArray(small),
  fc.int8Array(small),
  fc.int16Array(small),
  fc.uint16Array(small),
  fc.int32Array(small),
  fc.uint32Array(small),
  fc.float32Array(small),
  fc.float64Array(small),
  fc.bigInt64Array(small),
  fc.bigUint64Array(small),
];

/** Generates a type, in the form of a generator of its values. */
function types(depth: number): fc.Arbitrary<fc.Arbitrary<unknown>> {
  const leaf = fc.constantFrom(...leaves);
  if (depth === 0) return leaf;
  const inner = fc
    .tuple(types(depth - 1), fc.boolean())
    .map(([type, nulls]) => (nulls ? fc.option(type) : type));
  const keys = fc.oneof(text, fc.constantFrom("__proto__", "constructor", "value", "0", ""));
  const fields = fc.uniqueArray(fc.tuple(keys, inner), { maxLength: 4, selector: ([key]) => key });
  return fc.oneof(
    leaf,
    inner.map((type) => fc.array(type, small)),
    fields.map((fields) =>
      fc.tuple(...fields.map(([key, type]) => type.map((value) => [key, value]))).map(Object.fromEntries),
    ),
  );
}
const values = fc.oneof(
  types(3).chain((type) => type),
  types(2).chain((type) => fc.array(type, { maxLength: 20 })),
);

/** What is left of a value, or of what the stock reader returns, without the JavaScript kinds. */
function content(value: unknown): unknown {
  if (value instanceof Date) return value.getTime();
  if (value instanceof StructRow) return new Map([...value].map(([key, item]) => [key, content(item)]));
  if (value instanceof Vector || Array.isArray(value) || ArrayBuffer.isView(value)) {
    return Array.from(value as Iterable<unknown>, content);
  }
  if (typeof value !== "object" || value === null) return value;
  return new Map(Object.entries(value).map(([key, item]) => [key, content(item)]));
}

describe("generated values", () => {
  test("come back the same, also from unaligned bytes", () => {
    const property = fc.property(values, fc.nat(7), (value, shift) => {
      const bytes = new Uint8Array([...new Array(shift).fill(0), ...encode(value)]).subarray(shift);
      expect(new Payload(bytes).check()).toBeUndefined();
      assert.deepStrictEqual(new Payload(bytes).value, value);
    });
    fc.assert(property, { seed: 1, numRuns: 1500 });
  });

  test("have the right content in the stock reader's table and in ours", () => {
    const property = fc.property(values, (value) => {
      const bytes = encode(value);
      const isMany = Array.isArray(value) || ArrayBuffer.isView(value);
      const rows = (isMany ? content(value) : value === null ? [] : [content(value)]) as unknown[];
      const isTabular = rows.every((row) => row instanceof Map);
      expect(new Payload(bytes).rows).toBe(rows.length);
      for (const table of [tableFromIPC(bytes), new Payload(bytes).table]) {
        assert.deepStrictEqual(content(isTabular ? [...table] : table.getChild("value")), rows);
      }
    });
    fc.assert(property, { seed: 2, numRuns: 700 });
  });
});

test("other languages see a value column, or a column for each key", () => {
  expect(columnsOf(1)).toEqual(["value: Float64"]);
  expect(columnsOf(Buffer.from("ab"))).toEqual(["value: Uint8"]);
  expect(columnsOf(new Float32Array(0))).toEqual(["value: Float32"]);
  expect(columnsOf([])).toEqual(["value: Null"]);
  expect(columnsOf([{ a: 1 }, null])).toEqual(["value: Struct<{a:Float64}>"]);
  expect(columnsOf([{ a: 1n, b: [["x"]], c: new Date(0), d: new Uint8Array(1), e: 2n ** 63n }])).toEqual([
    "a: Int64",
    "b: List<List<Utf8>>",
    "c: Timestamp<MILLISECOND, UTC>",
    "d: Binary",
    "e: Uint64",
  ]);
});

test("null and undefined are an empty message", () => {
  for (const value of [null, undefined]) {
    const payload = new Payload(encode(value));
    expect([payload.value, payload.rows, payload.table.numCols]).toEqual([null, 0, 0]);
  }
});

test("missing keys and undefined come back as null, whatever the order of keys", () => {
  expect(
    roundTrip([{ a: 1, b: "x" }, { b: "y", c: true, a: 2 }, { a: undefined }, { d: 1, b: "" }]),
  ).toStrictEqual([
    { a: 1, b: "x", c: null, d: null },
    { a: 2, b: "y", c: true, d: null },
    { a: null, b: null, c: null, d: null },
    { a: null, b: "", c: null, d: 1 },
  ]);
});

test("odd text stays as it is, in keys and in values", () => {
  for (const text of ["\ufeffa", "\ufffd", "\0", "", "__proto__", "1:an;", "é😀"]) {
    const value = [{ [text]: { [text]: text } }, { [text]: { [text]: "b" } }];
    assert.deepStrictEqual(roundTrip(value), value);
    expect(roundTrip(text)).toBe(text);
  }
});

test("values from another realm, null-prototype objects and shared objects are plain data", () => {
  const foreign = runInNewContext("({ a: [new Date(5)], b: new Int16Array([1, 2]) })");
  expect(roundTrip(foreign)).toStrictEqual({ a: [new Date(5)], b: new Int16Array([1, 2]) });
  expect(roundTrip(Object.assign(Object.create(null), { a: 1 }))).toStrictEqual({ a: 1 });
  const shared = { next: null };
  expect(roundTrip([shared, { next: shared }])).toStrictEqual([shared, { next: shared }]);
});

test("only a view's part is sent, and the sender may reuse its buffer", () => {
  const whole = Float64Array.from({ length: 10_000 }, (_, index) => index);
  const bytes = encode({ part: whole.subarray(5, 7) });
  whole.fill(0);
  expect(bytes.length).toBeLessThan(1000);
  expect(new Payload(bytes).value).toStrictEqual({ part: new Float64Array([5, 6]) });
});

test("no byte of a payload is left over from the memory's last use", () => {
  const value = [{ a: "abc", b: true, c: [1, null], d: new Int8Array(3), e: 1n }, { a: null }];
  const [first, second] = [0x00, 0xff].map((dirt) => {
    const spy = vi.spyOn(Buffer, "allocUnsafe").mockImplementation((size) => Buffer.alloc(size, dirt));
    const bytes = encode(value);
    expect(spy).toHaveBeenCalled();
    spy.mockRestore();
    return bytes;
  });
  expect(first).toEqual(second);
});

test("more shapes than the caches hold still come back right", () => {
  for (let index = 0; index < 6000; index++) {
    const value = { [`key${index % 5000}`]: index };
    assert.deepStrictEqual(roundTrip(value), value);
  }
});

function nested(levels: number): unknown {
  return levels === 0 ? 1 : { a: nested(levels - 1) };
}

test("a value at the limits comes back", () => {
  const wide = Object.fromEntries(Array.from({ length: 65_536 }, (_, index) => [`k${index}`, index]));
  for (const value of [nested(60), wide, new Array(2 ** 20).fill(null)]) {
    assert.deepStrictEqual(roundTrip(value), value);
  }
});

const family = { children: [] as object[] };
for (let index = 0; index < 1000; index++) family.children.push({ parent: family });
const loop: unknown[] = [];
loop.push(loop, loop);

test.each<[string, unknown]>([
  ["value[].a: it mixes a number and a string", [{ a: 1 }, { a: "x" }]],
  ["value.a.b[]: it mixes a number and a bigint", { a: { b: [1, 2n] } }],
  ["value[]: it mixes an object and an array", [{}, []]],
  ["an instance of Int8Array and an instance of Uint8Array", [new Int8Array(1), new Uint8Array(1)]],
  ["value.run: it is a function", { run() {} }],
  ["value: it is a function", () => {}],
  ["value: it is a symbol", Symbol("s")],
  ["value.a: it has a symbol as a key", { a: { [Symbol("s")]: 1 } }],
  ["value.m: it is an instance of Map", { m: new Map() }],
  ["value: it is an instance of Point", new (class Point {})()],
  ["value: it is an instance of Promise", Promise.resolve()],
  ["value: it is an instance of ArrayBuffer", new ArrayBuffer(1)],
  ["value: it is an instance of DataView", new DataView(new ArrayBuffer(1))],
  ["value.children[].parent: it is circular", family],
  ["value[][]: it is circular", loop],
  ["value.n: its bigints fit neither", { n: 2n ** 64n }],
  ["value[]: its bigints fit neither", [-1n, 2n ** 63n]],
  ["value[]: it has a lone surrogate", ["\ud83d", "\ude00"]],
  ['value["\\ud83d"]: the key has a lone surrogate', { "\ud83d": 1 }],
  ['value["a\\n\\u001b\\u{9b}"]: it is an invalid Date', { "a\n\u001b\u009b": new Date(Number.NaN) }],
  ["nested deeper than 60 levels", nested(61)],
  [
    "more than 65536 different keys",
    Object.fromEntries(Array.from({ length: 65_537 }, (_, key) => [key, 1])),
  ],
  ["more than 67108864 items", { a: new Array(2 ** 30) }],
  ["over a million nulls", new Array(2 ** 20 + 1).fill(null)],
])("refuses: %s", (message, value) => {
  expect(() => encode(value)).toThrow(
    expect.objectContaining({ code: "invalid", message: expect.stringContaining(message) }),
  );
});
