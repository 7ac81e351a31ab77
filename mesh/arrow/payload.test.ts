/** Damaged payloads are named as such: they never read as less data, hang, or allocate without bound. */
import { tableFromArrays, tableToIPC, Utf8View, vectorFromArray } from "apache-arrow";
import fc from "fast-check";
import { expect, test } from "vitest";
import { encode } from "./encode.ts";
import { type Frame, splitStream } from "./format/frames.ts";
import { Payload } from "./payload.ts";

const table = tableFromArrays({ n: Int32Array.of(1, 2), s: ["x", "y"] });
const samples = [
  null,
  "text",
  new Float32Array(4),
  [null, null],
  [{}, {}],
  [
    { a: 1, b: "é", c: [true, null], d: { e: new Date(0), f: new Int16Array(2), g: Buffer.from("g") } },
    { h: 1n },
  ],
  table.concat(table),
  vectorFromArray(["a string too long to be inline", null], new Utf8View()),
].map((value) => encode(value));

function edited(value: unknown, edit: (view: DataView, frame: Frame) => void): Uint8Array {
  const { bytes, view, frames } = splitStream(encode(value));
  edit(view, frames[0] as Frame);
  return bytes;
}

test("the value and the table are decoded once, and typed arrays are views", () => {
  const payload = new Payload(encode(new Float64Array(3)));
  expect(payload.value).toBe(payload.value);
  expect(payload.table).toBe(payload.table);
  expect((payload.value as Float64Array).buffer).toBe(payload.bytes.buffer);
});

test("rows counts every record batch and no dictionary", () => {
  expect(new Payload(encode(table.concat(table))).rows).toBe(4);
});

test("a payload cut anywhere, even between batches, is refused", () => {
  for (const bytes of [...samples, tableToIPC(table.concat(table))]) {
    expect(new Payload(bytes).check()).toBeUndefined();
    for (let size = 1; size < bytes.length; size++) {
      expect(new Payload(bytes.subarray(0, size)).check()).toContain("cut short");
    }
    expect(() => new Payload(bytes.subarray(0, -8)).table).toThrow(
      "cannot read the payload: it is cut short",
    );
  }
});

test.each([
  ["it is empty", new Uint8Array(0)],
  ["not an Arrow IPC stream", Buffer.from('{"hello":"world"}')],
  ["not an Arrow IPC stream", tableToIPC(table, "file")],
  ["does not start with a schema", encode(null).subarray(-8)],
  ["bytes after its end marker", Buffer.concat([encode(1), encode(2)])],
  ["is not a batch", Buffer.concat([encode(1).subarray(0, -8), encode(2)])],
  ["a buffer lies outside", edited(1, (view, frame) => view.setInt32(frame.buffersAt + 24, 9, true))],
  ["points outside itself", edited(1, (view, frame) => view.setInt32(frame.nodesAt - 4, 2 ** 30, true))],
  ["2^31 rows", edited(1, (view, frame) => view.setBigInt64(frame.rowsAt, -1n, true))],
])("the check says: %s", (problem, bytes) => {
  expect(new Payload(bytes).check()).toContain(problem);
});

function claimRows(view: DataView, { rowsAt, nodesAt, header }: Frame): void {
  view.setInt32(rowsAt, 2 ** 30, true);
  if (header.count(nodesAt) > 0) view.setInt32(nodesAt, 2 ** 30, true);
}

test.each([
  ["a buffer is shorter than its column", edited([1], claimRows)],
  ["too many items", edited([null], claimRows)],
  ["too many items", edited([{}], claimRows)],
  ["offsets run backwards", edited(["a", "b"], (view, { bodyAt }) => view.setInt32(bodyAt + 4, 7, true))],
  ["not valid UTF-8", edited(["a", "b"], (view, { bodyAt }) => view.setUint8(bodyAt + 16, 0xff))],
  ["outside the range of a Date", edited(new Date(0), (view, { bodyAt }) => view.setUint8(bodyAt + 7, 0x70))],
])("decoding says: %s", (problem, bytes) => {
  expect(new Payload(bytes).check()).toBeUndefined();
  expect(() => new Payload(bytes).value).toThrow(problem);
});

test("a mutated payload decodes or gives a clear error", () => {
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(0, 1, 0x7f, 0x80, 0xff));
  const edits = fc.array(fc.tuple(fc.noBias(fc.nat()), byte), { minLength: 1, maxLength: 3 });
  const outcomes = { refused: 0, unreadable: 0, read: 0 };
  const property = fc.property(fc.constantFrom(...samples), edits, (sample, edits) => {
    const bytes = new Uint8Array(sample);
    for (const [at, value] of edits) bytes[at % bytes.length] = value;
    const problem = new Payload(bytes).check();
    const payload = new Payload(bytes);
    try {
      void [payload.value, payload.table];
    } catch (error) {
      expect(error).toMatchObject({
        code: "invalid",
        message: expect.stringContaining("cannot read the payload"),
      });
      outcomes[problem ? "refused" : "unreadable"]++;
      return;
    }
    expect(problem).toBeUndefined();
    expect(payload.table.numRows).toBe(payload.rows);
    outcomes.read++;
  });
  fc.assert(property, { seed: 4, numRuns: 5000 });
  for (const count of Object.values(outcomes)) expect(count).toBeGreaterThan(200);
});
