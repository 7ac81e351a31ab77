/** Exact text for decimals and times, which are stored as whole numbers of some unit. */

/** By Arrow's time unit: how many digits of a second it has. */
export const SECOND_DIGITS = [0, 3, 6, 9];
const SECONDS_PER_DAY = 86_400n;
export const MS_PER_DAY = 1000n * SECONDS_PER_DAY;
/** The calendar repeats after 400 years, which have this many days. */
const DAYS_PER_ERA = 146_097n;

/** Divides and rounds down, also below zero. */
export function floorDivide(dividend: bigint, divisor: bigint): bigint {
  const quotient = dividend / divisor;
  return dividend % divisor < 0n ? quotient - 1n : quotient;
}

/** The number with these digits, `scale` of which follow the point: 1230 and 2 give "12.30". */
export function decimalText(digits: bigint, scale: number): string {
  if (scale <= 0) return digits === 0n ? "0" : `${digits}${"0".repeat(-scale)}`;
  const text = String(digits < 0n ? -digits : digits).padStart(scale + 1, "0");
  return `${digits < 0n ? "-" : ""}${text.slice(0, -scale)}.${text.slice(-scale)}`;
}

/** The ISO 8601 date that is this many days after 1970-01-01, for any year. */
export function dateText(days: bigint): string {
  const eras = floorDivide(days, DAYS_PER_ERA);
  const inFirstEra = new Date(Number((days - eras * DAYS_PER_ERA) * SECONDS_PER_DAY) * 1000).toISOString();
  const year = BigInt(inFirstEra.slice(0, 4)) + 400n * eras;
  const digits = String(year < 0n ? -year : year);
  const plain = year >= 0n && year <= 9999n;
  return (
    (plain ? digits.padStart(4, "0") : (year < 0n ? "-" : "+") + digits.padStart(6, "0")) +
    inFirstEra.slice(4, 10)
  );
}

/** A time of day, from a count with `digits` digits of a second. It shows milliseconds, and more where it has more. */
export function timeText(count: bigint, digits: number): string {
  if (count < 0n) return `-${timeText(-count, digits)}`;
  const [whole, fraction = ""] = decimalText(count, digits).split(".");
  const seconds = Number(whole);
  const parts = [seconds / 3600, (seconds / 60) % 60, seconds % 60];
  const clock = parts.map((part) => String(Math.floor(part)).padStart(2, "0")).join(":");
  let shown = fraction.padEnd(3, "0");
  while (shown.length > 3 && shown.endsWith("000")) shown = shown.slice(0, -3);
  return `${clock}.${shown}`;
}

/** An ISO 8601 date and time, with no zone, from a count since 1970 with `digits` digits of a second. */
export function timestampText(count: bigint, digits: number): string {
  const perDay = SECONDS_PER_DAY * 10n ** BigInt(digits);
  const days = floorDivide(count, perDay);
  return `${dateText(days)}T${timeText(count - days * perDay, digits)}`;
}
