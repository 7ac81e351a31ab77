/**
 * Cluster time: the coordinator's wall clock, in milliseconds since 1970, with fractions.
 *
 * It is read as the machine's monotonic clock plus an offset. Every process on a machine shares that clock
 * and gets the same offset from its daemon, so times within a machine compare exactly.
 */

const origin = Number(process.hrtime.bigint()) / 1e6 - performance.now();

export function monotonic(): number {
  return origin + performance.now();
}

export class Clock {
  offset = performance.timeOrigin - origin;

  now(): number {
    return monotonic() + this.offset;
  }
}
