/**
 * The Arrow type of each Parquet column, by the rules of Parquet's LogicalTypes.md, and how its stored values become
 * cells. The Parquet library only decodes pages and nests groups: its own conversions round decimals and times.
 */
import * as arrow from "apache-arrow";
import type { SchemaElement, SchemaTree } from "hyparquet";
import type { Cell } from "../../../../mesh/arrow/rows/row.ts";
import { floorDivide } from "../../../../mesh/arrow/rows/text.ts";

/** A type, with what makes its cell from a stored value that is not null. */
interface Mapping {
  type: arrow.DataType;
  toCell(stored: never): Cell;
}

/** The same for a field, whose value may be null. */
export interface FieldMapping {
  field: arrow.Field;
  toCell(stored: unknown): Cell;
}

/** A stored group has its children's values under their positions. */
type Group = Record<number, unknown>;

/** Old writers' timestamps are in nanoseconds, but may lie outside the years 1677 to 2262 that 64 bits of them span. */
export type Int96Unit = "nanoseconds" | "microseconds";

const units = {
  MILLIS: arrow.TimeUnit.MILLISECOND,
  MICROS: arrow.TimeUnit.MICROSECOND,
  NANOS: arrow.TimeUnit.NANOSECOND,
};

/** Maps a column, or a field inside one. */
export function mapField(node: SchemaTree, int96: Int96Unit): FieldMapping {
  const { name, repetition_type: repetition } = node.element;
  if (repetition !== "REPEATED") return fieldOf(name, mapType(node, int96), repetition !== "REQUIRED");
  return fieldOf(name, listOf(fieldOf(name, mapType(node, int96), false)), false);
}

function fieldOf(name: string, { type, toCell }: Mapping, nullable: boolean): FieldMapping {
  return {
    field: new arrow.Field(name, type, nullable),
    toCell: (stored) => (stored === null || stored === undefined ? null : toCell(stored as never)),
  };
}

function listOf(item: FieldMapping): Mapping {
  return { type: new arrow.List(item.field), toCell: (items: unknown[]) => Array.from(items, item.toCell) };
}

function mapType(node: SchemaTree, int96: Int96Unit): Mapping {
  const { element, children } = node;
  if (element.type) return mapLeaf(element, int96);
  const annotation = element.logical_type?.type ?? element.converted_type;
  const [repeated] = children;
  const isMap = annotation === "MAP" || annotation === "MAP_KEY_VALUE";
  if (
    !(isMap || annotation === "LIST") ||
    children.length !== 1 ||
    repeated?.element.repetition_type !== "REPEATED"
  )
    return mapStruct(node, int96);
  const { type, toCell } =
    isMap && repeated.children.length === 2
      ? mapEntries(repeated, int96)
      : listOf(mapItem(node, repeated, int96));
  return { type, toCell: (group: Group) => toCell((group[0] ?? []) as never) };
}

function mapStruct({ children }: SchemaTree, int96: Int96Unit): Mapping {
  const fields = children.map((child) => mapField(child, int96));
  return {
    type: new arrow.Struct(fields.map(({ field }) => field)),
    toCell: (group: Group) => fields.map(({ toCell }, index) => toCell(group[index])),
  };
}

/** A list's item is the only child of its repeated group. Older writers made the repeated field itself the item. */
function mapItem(list: SchemaTree, repeated: SchemaTree, int96: Int96Unit): FieldMapping {
  const { name } = repeated.element;
  const [only] = repeated.children;
  const isItem = repeated.children.length > 1 || name === "array" || name === `${list.element.name}_tuple`;
  if (!only || isItem || only.element.repetition_type === "REPEATED")
    return fieldOf(name, mapType(repeated, int96), false);
  const { field, toCell } = mapField(only, int96);
  return { field, toCell: (group) => toCell((group as Group)[0]) };
}

function mapEntries(repeated: SchemaTree, int96: Int96Unit): Mapping {
  const { type, toCell } = mapStruct(repeated, int96);
  const [key, value] = type.children as [arrow.Field, arrow.Field];
  const entry = new arrow.Struct([
    key.clone({ name: "key", nullable: false }),
    value.clone({ name: "value" }),
  ]);
  return {
    type: new arrow.Map_(new arrow.Field("entries", entry, false) as never),
    toCell(groups: Group[]) {
      if (groups.some((group) => group[0] === null || group[0] === undefined))
        throw new Error("a map has a null key");
      return groups.map((group) => toCell(group as never));
    },
  };
}

const unchanged = (type: arrow.DataType): Mapping => ({ type, toCell: (stored: Cell) => stored });

function mapLeaf(element: SchemaElement, int96: Int96Unit): Mapping {
  const { type, logical_type: logical, converted_type: converted = "", type_length: length = 0 } = element;
  if (logical?.type === "NULL") return { type: new arrow.Null(), toCell: () => null };
  if (logical?.type === "DECIMAL" || converted === "DECIMAL") return mapDecimal(element);
  if (isText(element)) return unchanged(new arrow.Utf8());
  switch (type) {
    case "BOOLEAN":
      return { type: new arrow.Bool(), toCell: Boolean };
    case "FLOAT":
      return unchanged(new arrow.Float32());
    case "DOUBLE":
      return unchanged(new arrow.Float64());
    case "INT96":
      if (int96 === "nanoseconds") return unchanged(new arrow.TimestampNanosecond());
      return { type: new arrow.TimestampMicrosecond(), toCell: toMicroseconds };
    case "BYTE_ARRAY":
      return unchanged(new arrow.Binary());
    case "FIXED_LEN_BYTE_ARRAY":
      if (logical?.type === "UUID") return { type: new arrow.Utf8(), toCell: uuidText };
      if (logical?.type !== "FLOAT16") return unchanged(new arrow.FixedSizeBinary(length));
      return { type: new arrow.Float16(), toCell: ([low, high]: [number, number]) => low | (high << 8) };
    default:
      return mapInteger(element);
  }
}

/** Whether the library is to decode a column's bytes as text. */
export function isText({ logical_type: logical, converted_type: converted }: SchemaElement): boolean {
  return logical?.type === "STRING" || converted === "UTF8";
}

function mapInteger({ type, logical_type: logical, converted_type: converted }: SchemaElement): Mapping {
  const bits = type === "INT64" ? 64 : 32;
  const [, kind = logical?.type ?? converted, unit] =
    /^(TIME|TIMESTAMP)_(MILLIS|MICROS)$/.exec(converted ?? "") ?? [];
  const time = logical && "unit" in logical ? logical : { unit: unit as "MILLIS", isAdjustedToUTC: true };
  if (kind === "DATE") return unchanged(new arrow.DateDay());
  if (kind === "TIME") return unchanged(new arrow.Time(units[time.unit], bits));
  if (kind === "TIMESTAMP")
    return unchanged(new arrow.Timestamp(units[time.unit], time.isAdjustedToUTC ? "UTC" : null));
  const [, unsigned, width = bits] = /^(U?)INT_(\d+)$/.exec(converted ?? "") ?? [];
  const { isSigned, bitWidth } =
    logical?.type === "INTEGER" ? logical : { isSigned: !unsigned, bitWidth: Number(width) };
  const integer = new arrow.Int(isSigned, bitWidth as 32);
  if (isSigned) return unchanged(integer);
  return {
    type: integer,
    toCell: bits === 64 ? (stored: bigint) => BigInt.asUintN(64, stored) : (stored: number) => stored >>> 0,
  };
}

function mapDecimal(element: SchemaElement): Mapping {
  const { scale = 0, precision = 0 } =
    element.logical_type?.type === "DECIMAL" ? element.logical_type : element;
  if (precision > 76) throw new Error(`its decimals have ${precision} digits, and Arrow's have at most 76`);
  return {
    type: new arrow.Decimal(scale, precision, precision > 38 ? 256 : 128),
    toCell(stored: number | bigint | Uint8Array) {
      if (!(stored instanceof Uint8Array)) return BigInt(stored);
      return BigInt.asIntN(8 * stored.length, BigInt(`0x0${Buffer.from(stored).toString("hex")}`));
    },
  };
}

function toMicroseconds(nanoseconds: bigint): bigint {
  const microseconds = floorDivide(nanoseconds, 1000n);
  if (microseconds * 1000n === nanoseconds && BigInt.asIntN(64, microseconds) === microseconds)
    return microseconds;
  throw new Error("its INT96 timestamps fit 64 bits neither as nanoseconds nor as microseconds");
}

function uuidText(bytes: Uint8Array): string {
  return Buffer.from(bytes)
    .toString("hex")
    .replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}
