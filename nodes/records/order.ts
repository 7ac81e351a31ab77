/** The one order of values that the built-ins share. */
import { compareExact, type Exact, isExact, isTime, parseDecimal } from "../../mesh/arrow/rows/exact.ts";

/** A table's decimals and times are `Exact`. */
export type Scalar = string | number | bigint | boolean | Date | Exact | null;

/** A value's kind, as error messages name it. Numbers and bigints are one kind. */
export function kindOf(value: unknown): string {
  if (typeof value === "number" || typeof value === "bigint") return "a number";
  if (typeof value === "string") return "text";
  if (typeof value === "boolean") return "a boolean";
  if (value === null || value === undefined) return "null";
  if (value instanceof Date) return "a date";
  if (isExact(value)) return isTime(value) ? "a date" : "a number";
  return Array.isArray(value) || ArrayBuffer.isView(value) ? "a list" : "an object";
}

/** Null or NaN: neither is more or less than anything. */
export function isBlank(value: unknown): boolean {
  return value === null || Number.isNaN(value);
}

const KINDS = ["a boolean", "a number", "a date", "text"];

/** A total order. `direction` -1 reverses it, except that NaN and then null always come last. */
export function compare(a: Scalar, b: Scalar, direction = 1): number {
  if (a === null || b === null) return Number(a === null) - Number(b === null);
  if (isBlank(a) || isBlank(b)) return Number(isBlank(a)) - Number(isBlank(b));
  const exactly = isExact(a) || isExact(b) ? compareAmounts(a, b) : undefined;
  if (exactly !== undefined) return direction * exactly;
  const apart = typeof a === typeof b ? 0 : KINDS.indexOf(kindOf(a)) - KINDS.indexOf(kindOf(b));
  return direction * (apart || Number(a > b) - Number(a < b));
}

/** Undefined unless both are numbers or times. A table's time compares with a number as its milliseconds. */
function compareAmounts(a: Scalar, b: Scalar): number | undefined {
  if (typeof a === "number" && !Number.isFinite(a)) return Math.sign(a);
  if (typeof b === "number" && !Number.isFinite(b)) return -Math.sign(b);
  const [left, right] = [asExact(a), asExact(b)];
  return left && right && compareExact(left, right);
}

/** A number counts as the digits that it prints, so 0.1 equals the decimal 0.1. Undefined for what is no amount. */
export function asExact(value: unknown): Exact | undefined {
  if (isExact(value)) return value;
  if (value instanceof Date) return parseDecimal(String(value.getTime()));
  return typeof value === "number" || typeof value === "bigint" ? parseDecimal(String(value)) : undefined;
}
