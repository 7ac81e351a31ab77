/** Metadata survives a trip through a header value, and what cannot is refused by key. */
import assert from "node:assert";
import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeMetadata, encodeMetadata, type Metadata } from "./metadata.ts";

const keys = fc.oneof(
  fc.string({ unit: "binary" }),
  fc.constantFrom(
    "__proto__",
    "toJSON",
    "$",
    "$$",
    "$bigint",
    "$$date",
    "$bytes",
    "$number",
    "\r\n",
    "\ud800",
  ),
);
const { object } = fc.letrec((tie) => ({
  object: fc.array(fc.tuple(keys, tie("value")), { maxLength: 3 }).map(Object.fromEntries),
  value: fc.oneof(
    { maxDepth: 3 },
    fc.constant(null),
    fc.boolean(),
    fc.double(),
    fc.constantFrom(-0, Number.NaN, Number.NEGATIVE_INFINITY),
    fc.bigInt(),
    keys,
    fc.date({ noInvalidDate: true }),
    fc.uint8Array(),
    fc.array(tie("value"), { maxLength: 3 }),
    tie("object"),
  ),
}));

test("generated metadata comes back the same, through printable ASCII", () => {
  const property = fc.property(object, (metadata) => {
    const text = encodeMetadata(metadata);
    expect(text ?? "{}").toMatch(/^\{[ -~]*\}$/);
    assert.deepStrictEqual(decodeMetadata(text), metadata);
  });
  fc.assert(property, { seed: 5, numRuns: 1000 });
});

test("empty metadata takes no header", () => {
  for (const empty of [undefined, {}, { a: undefined }]) expect(encodeMetadata(empty)).toBeUndefined();
  expect(decodeMetadata(undefined)).toEqual({});
});

test("the text is the documented JSON", () => {
  expect(encodeMetadata({ a: "é", $b: 1n, c: new Date(0), d: Buffer.from("hi"), e: Number.NaN })).toBe(
    '{"a":"\\u00e9","$$b":{"$bigint":"1"},"c":{"$date":"1970-01-01T00:00:00.000Z"},' +
      '"d":{"$bytes":"aGk="},"e":{"$number":"NaN"}}',
  );
});

test("the limit is 64 KiB of text", () => {
  const largest = { a: "x".repeat(65_536 - 8) };
  expect(decodeMetadata(encodeMetadata(largest))).toEqual(largest);
  expect(() => encodeMetadata({ a: `${largest.a}x` })).toThrow("past 64 KiB");
});

const loop: Metadata = {};
loop.self = loop;

test.each<[string, unknown]>([
  ["metadata.a.b[1]: it is a function", { a: { b: [1, () => {}] } }],
  ["metadata.a[0]: it is undefined", { a: [undefined] }],
  ["metadata.a: it is an instance of Float32Array", { a: new Float32Array(1) }],
  ['metadata["a b"]: it is an invalid Date', { "a b": new Date(Number.NaN) }],
  ["metadata: it has a symbol as a key", { [Symbol("s")]: 1 }],
  ["metadata.self: it is circular", loop],
  ["metadata.image: it takes the metadata past 64 KiB", { image: new Uint8Array(60_000) }],
  ["must be a plain object, not an instance of Map", new Map()],
  ["must be a plain object, not a string", "text"],
])("sending refuses: %s", (message, metadata) => {
  expect(() => encodeMetadata(metadata as Metadata)).toThrow(message);
});

test.each([
  ["it is not JSON", "{"],
  ["it is not a JSON object", "[1]"],
  ["it is not a JSON object", '{"$bigint":"1"}'],
  ["it has a malformed $bigint", '{"a":{"$bigint":"1.5"}}'],
  ["it has a malformed $date", '{"a":{"$date":5}}'],
  ["it is nested deeper", `{"a":${"[".repeat(20_000)}${"]".repeat(20_000)}}`],
  ["it is larger than 64 KiB", `{"a":"${"x".repeat(65_536)}"}`],
])("reading refuses: %s", (message, text) => {
  expect(() => decodeMetadata(text)).toThrow(`cannot read the metadata: ${message}`);
});
