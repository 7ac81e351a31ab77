/**
 * Cluster time: the coordinator's wall clock, in milliseconds since 1970, with fractions.
 *
 * It is read as the machine's monotonic clock plus an offset. Every process on a machine shares that clock
 * and gets the same offset from its daemon, so times within a machine compare exactly.
 */

/**
 * Where `performance.now()` begins. A pause between the two readings lowers the result, so the highest of several is
 * taken.
 */
const origin = Math.max(
  ...Array.from({ length: 8 }, () => Number(process.hrtime.bigint()) / 1e6 - performance.now()),
);

export function monotonic(): number {
  return origin + performance.now();
}

/**
 * The longest that the clock will stand still to keep an effect after its cause. A cause that is further ahead is
 * ignored.
 */
const MAX_PAUSE_MS = 1000;

/**
 * Cluster time that never runs backwards, or puts an effect before its cause, whatever error is left in the offset.
 */
export class Clock {
  #offset = performance.timeOrigin - origin;
  #floor = 0;

  get offset(): number {
    return this.#offset;
  }

  set offset(offset: number) {
    const before = this.now();
    [this.#offset, this.#floor] = [offset, 0];
    this.after(before);
  }

  now(): number {
    return Math.max(this.#floor, monotonic() + this.#offset);
  }

  /** The time now, given that something happened at `cause`. */
  after(cause: number): number {
    const now = monotonic() + this.#offset;
    if (cause > this.#floor && cause < now + MAX_PAUSE_MS) this.#floor = cause;
    return Math.max(this.#floor, now);
  }
}

let second = 0;
let secondText = "0";

/** A time in whole microseconds. Printing a 16-digit number is slow, so the part that seldom changes is kept. */
export function formatMicroseconds(milliseconds: number): string {
  const whole = Math.round(milliseconds * 1000);
  const now = Math.floor(whole / 1e6);
  if (now !== second) [second, secondText] = [now, String(now)];
  return secondText + String((whole - second * 1e6 + 1e6) | 0).slice(1);
}
