/** Decides when a replica is so far past the memory that it reserved that it must be killed. */
import { formatBytes } from "../../graph/text/quantities.ts";

const FACTOR = 2;
/** A runtime takes tens of mebibytes before the node has done anything, which a small reservation may not count. */
const LEAST_MARGIN = 256 * 2 ** 20;

/** For a replica that is not confined, or whose machine has no cgroups. */
export function memoryLimit(reserved: number): number {
  return Math.max(reserved * FACTOR, reserved + LEAST_MARGIN);
}

/** The end of a sentence about the replica, or undefined if it may go on. One that reserves nothing has no limit. */
export function memoryExcess(reserved: number, used: number): string | undefined {
  const limit = memoryLimit(reserved);
  if (reserved === 0 || used <= limit) return undefined;
  return (
    `used ${formatBytes(used)} of memory, and was killed: it reserves ${formatBytes(reserved)}, ` +
    `so its limit is ${formatBytes(limit)}. Raise its "resources.memory", or have it hold less.`
  );
}
