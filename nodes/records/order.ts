/** The one order of values that the built-ins share. */

export type Scalar = string | number | bigint | boolean | Date | null;

/** As messages name it. Numbers and bigints are one kind. */
export function kindOf(value: unknown): string {
  if (typeof value === "number" || typeof value === "bigint") return "a number";
  if (typeof value === "string") return "text";
  if (typeof value === "boolean") return "a boolean";
  if (value === null || value === undefined) return "null";
  if (value instanceof Date) return "a date";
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
  const apart = typeof a === typeof b ? 0 : KINDS.indexOf(kindOf(a)) - KINDS.indexOf(kindOf(b));
  return direction * (apart || Number(a > b) - Number(a < b));
}
