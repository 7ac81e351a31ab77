import { deepStrictEqual } from "node:assert";
import { readFileSync } from "node:fs";
import * as v8 from "node:v8";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Tensor } from "../../../../mesh/arrow/format/tensor.ts";
import { Ledger } from "../ledger.ts";
import { deserialize } from "./deserialize.ts";
import { FORMAT_VERSION, Tag, VIEW_KINDS } from "./format.ts";
import { serialize } from "./serialize.ts";

const again = (value) => deserialize(serialize(value));
const Halves = globalThis.Float16Array ?? Float32Array;
const text = fc.oneof(fc.string({ unit: "binary" }), fc.string({ maxLength: 300, size: "max" }));
const anything = fc.anything({
  key: fc.oneof(text, fc.constant("__proto__")),
  stringUnit: "binary",
  withBigInt: true,
  withMap: true,
  withSet: true,
  withSparseArray: true,
  withTypedArray: true,
});

test("a tensor comes back as one, and references around it still lead to the right objects", () => {
  const tensor = new Tensor(Uint16Array.of(1, 2), [2, 1], "float16");
  const after = {};
  const value = [tensor, after, tensor, tensor.data, after];
  const copy = again(value);
  deepStrictEqual(copy, value);
  expect(copy.map((item) => copy.indexOf(item))).toEqual([0, 1, 0, 3, 1]);
});

test("any plain data comes back as V8 would clone it, from either version", () => {
  fc.assert(
    fc.property(fc.oneof(anything, text, fc.date({ noInvalidDate: true })), (value) => {
      deepStrictEqual(again(value), structuredClone(value));
      deepStrictEqual(deserialize(v8.serialize(value)), structuredClone(value));
    }),
    { numRuns: 1000 },
  );
});

test("the rare kinds of value come back too", () => {
  const holeAndProperty = Object.assign(new Array(2), { 1: "b", extra: true });
  const bytes = Uint8Array.from([1, 2, 3, 4]);
  const views = [new DataView(bytes.buffer, 1, 2), bytes.subarray(2), new BigInt64Array([-1n])];
  const value = [holeAndProperty, views, bytes.buffer, "\ufeffa", "a\udc00", -0, 2 ** 32, -(2n ** 64n)];
  deepStrictEqual(again(value), value);
  expect(again(new ArrayBuffer(1, { maxByteLength: 8 })).maxByteLength).toBe(8);
  expect(again(new Date(Number.NaN)).getTime()).toBeNaN();
  const error = new RangeError("far");
  expect(again(error)).toBeInstanceOf(RangeError);
  expect(again(error)).toMatchObject({ message: "far", stack: error.stack });
  const [first, , second] = again([bytes, new Date(), bytes]);
  expect(first).toBe(second);
});

test("every half is saved again as it was, also by a Node with no Float16Array", () => {
  const isNumber = (bits) => (bits & 0x7fff) <= 0x7c00 || bits === 0x7e00;
  const halves = Uint16Array.from({ length: 2 ** 16 }, (_, bits) => bits).filter(isNumber);
  const stored = serialize(halves);
  stored[2] = VIEW_KINDS.indexOf("Float16Array");
  const read = deserialize(stored);
  expect([read.constructor, read[0x3c00], read[1]]).toEqual([Halves, 1, 2 ** -24]);
  expect(Buffer.compare(serialize(read), stored)).toBe(0);
  for (const inexact of [0.1, 1e6, 1e-9]) {
    read[0] = inexact;
    expect(again(read)[0]).toBe(read[0]);
  }
});

test("bytes that are cut short, or of a later format, are refused", () => {
  const bytes = serialize({ list: [1.5, "text", new Uint8Array(3)] });
  for (let size = 1; size < bytes.length; size++)
    expect(() => deserialize(bytes.subarray(0, size))).toThrow("cut short");
  expect(() => deserialize(Uint8Array.of(FORMAT_VERSION + 1, Tag.null))).toThrow("has the format 3");
});

/** Opens a ledger on these entries, to which it adds its commits. */
async function open(entries) {
  const call = async (name, request) =>
    name === "ledgerRead"
      ? entries.filter(({ seq }) => seq >= request.from)
      : entries.push({ ...request, seq: entries.length + 1 });
  const setup = { node: { durable: true, restart: {} }, epoch: 2, since: 1, parents: [] };
  const failed = (error) => expect.unreachable(String(error));
  const ledger = await Ledger.open({ call }, setup, { committed() {}, failed, warn: failed });
  const transaction = ledger.transactionOf("");
  transaction.adopt(new Map());
  return { ledger, transaction };
}

// Node 24 wrote both samples. Each has a whole commit, and then one with a change of state and a message.
test.each([1, 2])("a ledger of version %i opens, and goes on in the present version", async (version) => {
  const sample = readFileSync(`tests/fixtures/ledger-v${version}.jsonl`, "utf8");
  const entries = sample.match(/.+/g).map((line) => JSON.parse(line));
  const ring = { name: "ring" };
  ring.self = ring;
  const expected = new Map([
    ["halves", new Halves([1.5, -0, 65504, 2 ** -24, Number.POSITIVE_INFINITY])],
    [7, 2n ** 70n],
    ["ring", ring],
    [
      "nested",
      {
        when: new Date(86_400_000),
        pattern: /a+/gi,
        set: new Set(["é", "\ud800"]),
        map: new Map([[null, undefined]]),
        bytes: Buffer.from("hi"),
        doubles: new Float64Array([0.1]),
        list: [true, -3, 0.5],
      },
    ],
    ["count", 2],
  ]);
  const { ledger, transaction } = await open(entries);
  deepStrictEqual(transaction.state.value, expected);
  expect(transaction.backlog("out").messages).toMatchObject([{ seq: 1, body: Uint8Array.of(1, 2, 3) }]);

  transaction.state.value.set("count", 3);
  transaction.seal();
  await expect.poll(() => ledger.commits).toBe(1);
  expect(Buffer.from(entries[2].data, "base64")[0]).toBe(FORMAT_VERSION);
  const { state } = (await open(entries)).transaction;
  deepStrictEqual(state.value, expected.set("count", 3));
  for (const key of ["halves", "ring", "nested"])
    expect(state.image.entries.get(key)[0]).toBe(FORMAT_VERSION);
});
