/** Tables, record batches and vectors keep their types, content and metadata, and slices send only the slice. */
import { createRequire } from "node:module";
import * as arrow from "apache-arrow";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { encode } from "./encode.ts";
import { Payload } from "./payload.ts";

const otherCopy: typeof arrow = createRequire(import.meta.url)("apache-arrow");
const roundTrip = <Value>(value: Value) => new Payload(encode(value)).value as Value;
const show = (rows: Iterable<unknown>) =>
  JSON.stringify([...rows], (_, value) => (typeof value === "bigint" ? `${value}n` : value));

const length = 40;

function vectors(a: typeof arrow): arrow.Vector[] {
  const field = (name: string, type: arrow.DataType) => new a.Field(name, type, true);
  const of = (type: arrow.DataType, make: (index: number) => unknown) =>
    a.vectorFromArray(
      Array.from({ length }, (_, index) => (index % 7 === 3 ? null : make(index))),
      type,
    );
  const word = (index: number) => `é${index}`.repeat(index % 9);
  const words = () => new a.Dictionary(new a.Utf8(), new a.Int16());
  const members = [field("n", new a.Int32()), field("s", new a.Utf8())];
  const union = {
    length,
    typeIds: Int8Array.from({ length }, (_, index) => (index % 2 === 0 ? 5 : 2)),
    valueOffsets: Int32Array.from({ length }, (_, index) => index >> 1),
    children: [...of(new a.Int32(), Number).data, ...of(new a.Utf8(), word).data],
  };
  const entries = new a.Struct([new a.Field("key", new a.Utf8()), field("value", new a.Int8())]);
  return [
    of(new a.Null(), () => null),
    of(new a.Bool(), (index) => index % 3 === 0),
    of(new a.Int8(), Number),
    of(new a.Uint64(), BigInt),
    of(new a.Float16(), Number),
    of(new a.Float32(), Number),
    of(new a.Decimal(2, 10, 128), (index) => Uint32Array.of(index, 0, 0, 0)),
    of(new a.DateDay(), (index) => new Date(index * 86_400_000)),
    of(new a.TimeMicrosecond(), BigInt),
    of(new a.TimestampSecond("Europe/Paris"), (index) => index * 1000),
    of(new a.DurationNanosecond(), BigInt),
    of(new a.IntervalMonthDayNano(), (index) => Int32Array.of(index, 1, 2, 0)),
    of(new a.Utf8(), word),
    of(new a.LargeUtf8(), word),
    of(new a.Utf8View(), word),
    of(new a.Binary(), (index) => new Uint8Array(index % 4).fill(index)),
    of(new a.FixedSizeBinary(3), (index) => Uint8Array.of(index, 1, 2)),
    of(words(), (index) => word(index % 5)),
    of(new a.List(field("item", words())), (index) => [word(index % 3), null]),
    of(new a.LargeList(field("item", new a.Bool())), (index) => [true, index % 2 === 0, false]),
    of(new a.FixedSizeList(2, field("item", new a.Int32())), (index) => [index, -index]),
    of(new a.Struct(members), (index) => ({ n: index, s: word(index) })),
    of(new a.Map_(new a.Field("entries", entries) as never), (index) => new Map([[word(index), index]])),
    new a.Vector([a.makeData({ ...union, type: new a.DenseUnion([5, 2], members) })]),
    new a.Vector([a.makeData({ ...union, type: new a.SparseUnion([5, 2], members) })]),
  ];
}

describe.each([
  ["this copy of the library", arrow],
  ["another copy", otherCopy],
])("from %s", (_, a) => {
  test.each(vectors(a).map((vector) => [String(vector.type), vector] as const))(
    "slices of %s",
    (name, whole) => {
      const property = fc.property(fc.nat(length), fc.nat(length), fc.boolean(), (from, to, isChunked) => {
        const slice = whole.slice(Math.min(from, to), Math.max(from, to));
        const sent = isChunked ? slice.concat(whole.slice(1, 4)) : slice;
        const bytes = encode(sent);
        const received = new Payload(bytes).value as arrow.Vector;
        expect(received).toBeInstanceOf(arrow.Vector);
        for (const vector of [
          received,
          roundTrip(received.slice(0)),
          arrow.tableFromIPC(bytes).getChild("value"),
        ]) {
          expect(String(vector?.type)).toBe(name);
          expect(show(vector ?? [])).toBe(show(sent));
        }
      });
      fc.assert(property, {
        seed: 3,
        numRuns: 15,
        examples: [
          [0, length, false],
          [9, 9, false],
        ],
      });
    },
  );

  test("a table and a record batch keep their kind and metadata", () => {
    const { schema, batches } = a.tableFromArrays({ n: Int32Array.of(1, 2), s: ["x", "y"] });
    schema.metadata.set("source", "sensor");
    schema.fields[0]?.metadata.set("unit", "m");
    const batch = new a.RecordBatch(schema, batches[0]?.data, new Map([["part", "1"]]));

    const table = roundTrip(new a.Table([batch, batch]));
    expect(table).toBeInstanceOf(arrow.Table);
    expect(table.batches.map((batch) => batch.metadata.get("part"))).toEqual(["1", "1"]);
    expect(show(table)).toBe(show([...batch, ...batch]));
    expect(roundTrip(batch)).toBeInstanceOf(arrow.RecordBatch);
    for (const { schema } of [table, roundTrip(batch)]) {
      expect([...schema.metadata]).toEqual([["source", "sensor"]]);
      expect(schema.fields[0]?.metadata.get("unit")).toBe("m");
    }
  });
});

test("the other copy really is another", () => {
  expect(otherCopy.Table).not.toBe(arrow.Table);
});

test("a slice is smaller than the whole, for every type that takes bytes", () => {
  for (const vector of vectors(arrow).slice(2)) {
    expect(encode(vector.slice(30, 31)).length, String(vector.type)).toBeLessThan(encode(vector).length);
  }
  const rows = arrow.vectorFromArray(Array.from({ length: 5000 }, (_, index) => ({ a: index, b: [index] })));
  expect(encode(rows.slice(4000, 4002)).length).toBeLessThan(1000);
});

test("empty tables and vectors keep their types", () => {
  const type = new arrow.List(new arrow.Field("item", new arrow.Utf8(), true));
  expect(String(roundTrip(new arrow.Vector([arrow.makeData({ type })])).type)).toBe("List<Utf8>");
  const table = roundTrip(new arrow.Table(new arrow.Schema([new arrow.Field("a", type)])));
  expect([table.numRows, table.schema.fields.map(String)]).toEqual([0, ["a: List<Utf8>"]]);
  expect(table.slice(0, 5).numRows).toBe(0);
  expect(roundTrip(new arrow.Table()).numCols).toBe(0);
});

test("batches may each bring their own dictionary, or add to one", () => {
  const type = new arrow.Dictionary(new arrow.Utf8(), new arrow.Int32());
  const builder = arrow.makeBuilder({ type });
  const grown = ["a", "b", "c"].map((word) => builder.append("a").append(word).flush());
  const sent = new arrow.Vector([...grown, ...arrow.vectorFromArray(["x", "y"], type).data, ...grown]);
  expect([...roundTrip(sent)].join("")).toBe("aaabacxyaaabac");
  expect([...(arrow.tableFromIPC(encode(sent)).getChildAt(0) ?? [])].join("")).toBe("aaabacxyaaabac");
});

test("schemas that differ only in a parameter or in metadata are told apart", () => {
  for (const zone of ["UTC", "Asia/Tokyo"]) {
    const table = new arrow.Table({ at: arrow.vectorFromArray([0], new arrow.TimestampSecond(zone)) });
    for (const note of ["a", "b"]) {
      table.schema.metadata.set("note", note);
      const { fields, metadata } = roundTrip(table).schema;
      expect([fields[0]?.type.timezone, metadata.get("note")]).toEqual([zone, note]);
    }
  }
});

test("editing a received table's metadata does not reach the next message", () => {
  const bytes = encode({ a: 1 });
  new Payload(bytes).table.schema.metadata.set("mine", "yes");
  expect(new Payload(bytes).table.schema.metadata.size).toBe(0);
});

test("the table of a plain value, sent on, arrives as a table", () => {
  const bytes = encode({ a: 1 });
  expect(roundTrip(new Payload(bytes).table)).toBeInstanceOf(arrow.Table);
  expect(roundTrip(arrow.tableFromIPC(bytes))).toBeInstanceOf(arrow.Table);
});

test("a stream from another writer is a table, also when it carries a kind that no longer fits", () => {
  const table = arrow.tableFromArrays({ a: Float64Array.of(1, 2) });
  for (const kind of [undefined, "object", "scalar", "empty", "Int8Array", "constructor"]) {
    if (kind) table.schema.metadata.set("headrace.kind", kind);
    const { value } = new Payload(arrow.tableToIPC(table));
    expect(value).toBeInstanceOf(arrow.Table);
    expect(show(value as arrow.Table)).toBe(show(table));
  }
});

test("a column whose data is not what its schema says is refused", () => {
  const table = arrow.tableFromArrays({ a: Int32Array.of(1) });
  Object.assign(table.schema.fields[0] ?? {}, { type: new arrow.Uint32() });
  expect(() => encode(table)).toThrow("cannot send value.a: its data does not match");
  const short = arrow.makeData({ type: new arrow.Int32(), length: 3, data: Int32Array.of(1) });
  expect(() => encode(new arrow.Vector([short]))).toThrow("its buffer is shorter");
  expect(() => encode(arrow.tableFromArrays({ "\ud83d": Int8Array.of(1) }))).toThrow("lone surrogate");
});
