/** Reads and writes JSON without rounding long integers. Files, triggers and templates all use it. */
import { randomUUID } from "node:crypto";

/**
 * On Node 20, `JSON.parse` and `JSON.stringify` cannot be told a number's digits. So such a number passes through
 * them as a string that begins with this marker, which no real data can hold by chance.
 */
const MARKER = `${randomUUID()}:`;
const MARKED = new RegExp(`"${MARKER}(-?\\d+)"`, "g");
/** Strings are matched too, so that digits within them are left alone. */
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*|-?Infinity|NaN/g;
const LONG_INTEGER = /^-?[1-9]\d{15,}$/;
const NON_FINITE = /^(?:-?Infinity|NaN)$/;
/** The time to convert an integer grows with the square of its length. */
const MAX_DIGITS = 1000;

/** The integer with these digits: a number if that holds it exactly and prints it the same, and otherwise a bigint. */
export function exactInteger(digits: string): number | bigint {
  const number = Number(digits);
  if (Number.isSafeInteger(number)) return number;
  if (digits.length > MAX_DIGITS) throw new RangeError(`an integer has more than ${MAX_DIGITS} digits`);
  const integer = BigInt(digits);
  if (String(number) !== String(integer)) return integer;
  // Past 64 bits it is no identifier, but a large float that was written without an exponent.
  return Math.abs(number) > 2 ** 64 || BigInt(number) === integer ? number : integer;
}

/**
 * Like `JSON.parse`, but an integer that a number would round becomes a bigint. It also takes `NaN`, `Infinity` and
 * `-Infinity`, which Python writes by default. It throws if the text is not JSON.
 */
export function parseJson(text: string): unknown {
  try {
    const value: unknown = JSON.parse(text);
    return /\d{16}/.test(text) ? parseMarked(text) : value;
  } catch (error) {
    if (!(error instanceof SyntaxError && /NaN|Infinity/.test(text))) throw error;
    // This finds any other fault, and reports it without markers in the message.
    JSON.parse(text.replace(STRING_OR_NUMBER, (token) => (NON_FINITE.test(token) ? " 0 " : token)));
    return parseMarked(text);
  }
}

function parseMarked(text: string): unknown {
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    LONG_INTEGER.test(token) || NON_FINITE.test(token) ? `"${MARKER}${token}"` : token,
  );
  if (marked === text) return JSON.parse(text);
  return JSON.parse(marked, (_, part: unknown) => {
    if (typeof part !== "string" || !part.startsWith(MARKER)) return part;
    const token = part.slice(MARKER.length);
    return NON_FINITE.test(token) ? Number(token) : exactInteger(token);
  });
}

/**
 * Like `JSON.stringify`, but a bigint is written as a number with all its digits, and bytes as Base64. `count` is told
 * the rough size of each part before that is written, and may throw to stop a text that grows too long.
 */
export function stringifyJson(
  value: unknown,
  indent?: string | number,
  count?: (size: number) => void,
): string | undefined {
  function replace(this: Record<string, unknown>, key: string, part: unknown): unknown {
    // By now `part` is the result of a Buffer's own `toJSON`, so the original is looked up.
    const original = this[key];
    count?.(typeof original === "string" || original instanceof Uint8Array ? original.length : 2);
    if (original instanceof Uint8Array) return Buffer.from(original).toString("base64");
    return typeof part === "bigint" ? `${MARKER}${part}` : part;
  }
  const text: string | undefined = JSON.stringify(value, replace, indent);
  return text?.replace(MARKED, "$1");
}
