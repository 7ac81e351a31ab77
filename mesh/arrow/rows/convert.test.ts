import * as arrow from "apache-arrow";
import { expect, test } from "vitest";
import { Payload } from "../payload.ts";
import { Converter } from "./convert.ts";
import { columnOf, RowType, TableRow } from "./row.ts";
import { encodeRows } from "./write-rows.ts";

const field = (name, type) => new arrow.Field(name, type, true);
const list = (type) => new arrow.List(field("item", type));
const map = (key) =>
  new arrow.Map_(field("entries", new arrow.Struct([field("key", key), field("value", new arrow.Int8())])));

/** What a receiver makes of one cell. */
function convert(type, cell, style, exact = false) {
  const rowType = new RowType([columnOf(field("c", type), style)]);
  const [row] = new Payload(encodeRows(rowType, [new TableRow(rowType, [cell])])).records;
  const warnings = [];
  const { c } = new Converter({ exact, warn: (message) => warnings.push(message) }).record(row);
  return { value: c, warnings };
}

const AT = Date.UTC(2026, 2, 1, 9, 30);
const micros = BigInt(AT) * 1000n;

test.each([
  [new arrow.Decimal(2, 10, 128), 1230n, 12.3, 12.3, "12.30"],
  [new arrow.Decimal(1, 40, 256), 15n, 1.5, 1.5, "1.5"],
  [new arrow.Decimal(3, 10, 64), -25n, -0.025, -0.025, "-0.025"],
  [new arrow.Decimal(-2, 5, 32), 7n, 700, 700, "700"],
  [new arrow.DateDay(), -1, -86_400_000, new Date("1969-12-31"), "1969-12-31"],
  [new arrow.TimestampMicrosecond("Europe/Berlin"), micros, AT, new Date(AT), "2026-03-01T09:30:00.000Z"],
  [
    new arrow.TimestampSecond(),
    253_402_300_800n,
    2_534_023_008e5,
    new Date(2_534_023_008e5),
    "+010000-01-01T00:00:00.000",
  ],
  [new arrow.TimeMicrosecond(), 3_723_000_004n, 3_723_000_004n, 3_723_000_004, "01:02:03.000004"],
  [new arrow.Int64(), 5n, 5n, 5, 5n],
  [new arrow.Float16(), 0x8001, -(2 ** -24), -(2 ** -24), -(2 ** -24)],
  [list(new arrow.Int64()), [5n, null], [5n, null], [5n, null], [5n, null]],
  [list(new arrow.DateDay()), [1], [86_400_000], [new Date("1970-01-02")], ["1970-01-02"]],
  [map(new arrow.Int64()), [[2n ** 60n, 1]], ...Array(3).fill({ "1152921504606846976": 1 })],
  [map(new arrow.Utf8()), [], {}, {}, {}],
  [new arrow.IntervalYearMonth(), [-14], Int32Array.of(-1, -2), Int32Array.of(-1, -2), { months: -14 }],
])("%s from a table, from a file, and as an exact value", (type, cell, table, file, exact) => {
  expect(convert(type, cell, "table")).toEqual({ value: table, warnings: [] });
  expect(convert(type, cell, "file")).toEqual({ value: file, warnings: [] });
  expect(convert(type, cell, "table", true)).toEqual({ value: exact, warnings: [] });
});

test.each([
  [list(new arrow.Decimal(0, 38, 128)), [2n ** 53n + 1n], "table", /decimals are rounded/],
  [new arrow.TimestampNanosecond(), micros * 1000n + 1n, "table", /times are rounded/],
  [new arrow.TimestampMicrosecond(), micros + 1n, "file", /cut to whole milliseconds/],
  [
    map(new arrow.Utf8()),
    [
      ["a", 1],
      ["a", 2],
    ],
    "table",
    /a key twice/,
  ],
])("what %s loses is warned of by its column", (type, cell, style, loss) => {
  const { warnings } = convert(type, cell, style);
  expect(warnings).toEqual([expect.stringMatching(/^In column "c"/)]);
  expect(warnings[0]).toMatch(loss);
});

test("a time that no Date holds is refused by its column", () => {
  expect(() => convert(new arrow.TimestampSecond(), 2n ** 50n, "file")).toThrow(
    /column "c".*outside the range/,
  );
});
