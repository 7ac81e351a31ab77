/** The decimals and times of a table, as values that can be compared, added and used as keys without rounding. */
import { Date_, DateUnit, Decimal, Field, Timestamp, Type } from "apache-arrow";
import { parametersOf } from "../format/layout.ts";
import { millisecondsIn, storedLayout } from "./convert.ts";
import { type Cell, columnOf, type RowColumn, type TypedColumn } from "./row.ts";
import { decimalText, floorDivide, MS_PER_DAY, SECOND_DIGITS } from "./text.ts";

const TYPE = "headrace.exact";
const MAX_DIGITS = { 128: 38, 256: 76 };

/** The number `digits / 10 ** scale`. A time counts milliseconds since 1970. It is plain data, for a node's state. */
export interface Exact {
  [TYPE]: "decimal" | "date" | "timestamp";
  digits: bigint;
  scale: number;
  style: TypedColumn["style"];
  timezone?: string;
}

export function isExact(value: unknown): value is Exact {
  return (
    typeof value === "object" &&
    value !== null &&
    typeof (value as Exact)[TYPE] === "string" &&
    typeof (value as Exact).digits === "bigint"
  );
}

export function isTime(value: Exact): boolean {
  return value[TYPE] !== "decimal";
}

/** Undefined unless the cell is a decimal, a date or a timestamp. */
export function exactOf(column: RowColumn, cell: unknown): Exact | undefined {
  if (column.style === "plain" || cell === null) return undefined;
  const { style } = column;
  const { type } = storedLayout(column.layout);
  const { unit, scale, timezone } = parametersOf(type);
  const digits = cell as bigint;
  if (type.typeId === Type.Decimal) return { [TYPE]: "decimal", digits, scale, style };
  if (type.typeId === Type.Date)
    return {
      [TYPE]: "date",
      digits: unit === DateUnit.DAY ? BigInt(digits) * MS_PER_DAY : digits,
      scale: 0,
      style,
    };
  if (type.typeId !== Type.Timestamp) return undefined;
  const ofMilliseconds = (SECOND_DIGITS[unit] as number) - 3;
  return { [TYPE]: "timestamp", digits, scale: ofMilliseconds, style, timezone: timezone ?? undefined };
}

/** The column and the cell that hold this value in a row. */
export function cellOf(name: string, value: Exact): [TypedColumn, Cell] {
  const { digits, scale, style, timezone } = value;
  const column = (type: Field["type"]): TypedColumn => columnOf(new Field(name, type, true), style);
  if (value[TYPE] === "timestamp")
    return [column(new Timestamp(SECOND_DIGITS.indexOf(scale + 3), timezone)), digits];
  if (value[TYPE] === "date") {
    if (digits % MS_PER_DAY !== 0n) return [column(new Date_(DateUnit.MILLISECOND)), digits];
    return [column(new Date_(DateUnit.DAY)), Number(digits / MS_PER_DAY)];
  }
  const length = String(digits < 0n ? -digits : digits).length;
  if (length > MAX_DIGITS[256]) throw new Error(`"${name}" has ${length} digits, more than a decimal holds.`);
  const bits = Math.max(length, scale) > MAX_DIGITS[128] ? 256 : 128;
  return [column(new Decimal(scale, MAX_DIGITS[bits], bits)), digits];
}

/** A decimal from text such as `-12.30` or `1e-7`. Undefined for any other text. */
export function parseDecimal(text: string): Exact | undefined {
  const [, whole, fraction = "", exponent = "0"] =
    /^([-+]?\d{1,400})(?:\.(\d{1,400}))?(?:e([-+]?\d{1,3}))?$/i.exec(text) ?? [];
  if (whole === undefined) return undefined;
  return {
    [TYPE]: "decimal",
    digits: BigInt(whole + fraction),
    scale: fraction.length - Number(exponent),
    style: "table",
  };
}

/** Below zero, zero or above, as `a` is less than, equal to or more than `b`. */
export function compareExact(a: Exact, b: Exact): number {
  const [left, right] = a.scale === b.scale ? [a.digits, b.digits] : aligned(a, b);
  return Number(left > right) - Number(left < right);
}

/** The sum, which is of `a`'s type. */
export function addExact(a: Exact, b: Exact): Exact {
  const [left, right] = aligned(a, b);
  return { ...a, digits: left + right, scale: Math.max(a.scale, b.scale) };
}

function aligned(a: Exact, b: Exact): [bigint, bigint] {
  const scale = Math.max(a.scale, b.scale);
  return [a.digits * 10n ** BigInt(scale - a.scale), b.digits * 10n ** BigInt(scale - b.scale)];
}

/** The greatest whole number that is not above it. */
export function floorOf({ digits, scale }: Exact): number {
  return Number(scale > 0 ? floorDivide(digits, 10n ** BigInt(scale)) : digits * 10n ** BigInt(-scale));
}

/** The number that a vertex gets for it, or the milliseconds of the `Date` that it gets. */
export function roundedOf(value: Exact): number {
  if (!isTime(value)) return Number(`${value.digits}e${-value.scale}`);
  return value.style === "table" ? millisecondsIn(value.digits, value.scale + 3) : floorOf(value);
}

/** Text that is equal just for equal values. Where a number holds the value, it is that number's text. */
export function exactText(value: Exact): string {
  const text = decimalText(value.digits, value.scale);
  const short = value.scale > 0 ? text.replace(/\.?0+$/, "") : text;
  const ofNumber = String(Number(short));
  if (ofNumber === short) return short;
  const parsed = parseDecimal(ofNumber);
  return parsed && compareExact(parsed, value) === 0 ? ofNumber : short;
}
