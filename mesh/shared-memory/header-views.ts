/**
 * Views of shared memory for a proxy, which reads only a payload's headers before its program maps it. They share
 * one mapping of each segment, since a new view of megabytes for each message would keep the garbage collector
 * running.
 */
import { HEADER_BYTES, mapWithoutLock, whileLocked } from "./segment.ts";
import { map, unmapNow } from "./syscalls.ts";

interface Known {
  memory: Buffer;
  /** The views that have not been released. */
  views: number;
  usedAt: number;
}

export class HeaderViews {
  readonly #segments = new Map<string, Known>();
  /** A mapping of the first page holds the lock. */
  readonly #locks = new WeakMap<Uint8Array, { known: Known; lock: ArrayBuffer }>();

  read(path: string, serial: number, size: number): Buffer {
    return whileLocked(path, serial, size, (descriptor) => {
      const known = this.#segments.get(path) ?? {
        memory: Buffer.from(mapWithoutLock(path)),
        views: 0,
        usedAt: 0,
      };
      this.#segments.set(path, known);
      const view = known.memory.subarray(HEADER_BYTES, HEADER_BYTES + size);
      this.#locks.set(view, { known, lock: map(descriptor, HEADER_BYTES, "private") });
      known.views++;
      known.usedAt = performance.now();
      return view;
    });
  }

  /** Returns false if it is none of these views. */
  release(view: Uint8Array): boolean {
    const held = this.#locks.get(view);
    if (!held) return false;
    this.#locks.delete(view);
    held.known.views--;
    unmapNow(held.lock);
    return true;
  }

  /** Forgets the mappings not used since `time`. One that still has views is unmapped with the last of them. */
  forgetBefore(time: number): void {
    for (const [path, known] of this.#segments) {
      if (known.usedAt >= time) continue;
      this.#segments.delete(path);
      if (known.views === 0) unmapNow(known.memory.buffer);
    }
  }
}
