/** One process's use of shared memory: the pool of segments that it writes, and the way to those of others. */

import { mkdirSync, statfsSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "../../graph/errors.ts";
import type { MemoryPlace } from "../protocol/node.ts";
import { HeaderViews } from "./header-views.ts";
import { releaseView, viewSegment } from "./private-views.ts";
import { copySegment, type Notice, Segment } from "./segment.ts";

/** Below this, the system calls cost more than NATS does. */
export const MIN_SHARED_BYTES = 64 * 2 ** 10;
/** Below this a copy is as quick as a mapping, and frees the segment without waiting for the garbage collector. */
const MIN_VIEW_BYTES = 2 ** 20;
const MAX_POOL_BYTES = 512 * 2 ** 20;
const MAX_SEGMENTS = 256;
/** The segment that was lent last is the likeliest to be in the processor's cache, and in its readers'. */
const NEWEST_TRIES = 12;
/** A reader who holds more than that frees them in about the order in which they were lent. */
const OLDEST_TRIES = 3;
const IDLE_MS = 5000;
/** This share of the file system is left free for other programs. */
const SPARE_SHARE = 0.25;

export class SharedMemory {
  readonly #place: MemoryPlace;
  readonly #warn: (text: string) => void;
  /** The least recently lent first. */
  readonly #pool: Segment[] = [];
  readonly #headerViews = new HeaderViews();
  #bytes = 0;
  #made = 0;
  /** The pool could not grow, which is not worth another try before the next tick. */
  #full = false;
  #warned = false;

  constructor(place: MemoryPlace, warn: (text: string) => void) {
    this.#place = place;
    this.#warn = warn;
  }

  /** Unless the caller holds or sends the segment before it next awaits, it may be lent again. */
  lend(size: number): Segment | undefined {
    const segment = this.#reuse(size) ?? (this.#full ? undefined : this.#grow(size));
    if (!segment) return undefined;
    this.#putLast(segment);
    segment.lentAt = performance.now();
    return segment;
  }

  pathOf({ name }: Notice): string {
    return join(this.#place.folder, name);
  }

  /** A reader that wants `headersOnly` writes nothing into the payload, and releases it. */
  read(notice: Notice, size: number, headersOnly: boolean): Buffer | undefined {
    try {
      const path = this.pathOf(notice);
      if (headersOnly) return this.#headerViews.read(path, notice.serial, size);
      return (size >= MIN_VIEW_BYTES ? viewSegment : copySegment)(path, notice.serial, size);
    } catch (error) {
      return this.#fallBack(error);
    }
  }

  /** For a payload that no author has seen, and that nothing will read again. */
  release(body: Uint8Array): void {
    if (!this.#headerViews.release(body)) releaseView(body);
  }

  /** Gives back what has not been used for a while. */
  tick(): void {
    const before = performance.now() - IDLE_MS;
    for (const segment of [...this.#pool])
      if (segment.lentAt < before && !segment.needed) this.#remove(segment);
    this.#headerViews.forgetBefore(before);
    this.#full = false;
  }

  #reuse(size: number): Segment | undefined {
    const pool = this.#pool;
    const fits = (segment: Segment): boolean =>
      segment.capacity >= size && segment.capacity <= 2 * size && !segment.needed;
    let tries = 0;
    for (let index = pool.length - 1; index >= 0 && tries < NEWEST_TRIES; index--) {
      const segment = pool[index] as Segment;
      if (!fits(segment)) continue;
      if (segment.reclaim()) return segment;
      tries++;
    }
    if (tries < NEWEST_TRIES) return undefined;
    for (const segment of pool.filter(fits).slice(0, OLDEST_TRIES)) {
      if (segment.reclaim()) return segment;
      // A reader may keep a value for ever, so a busy segment goes to the back, and does not hide the free ones.
      this.#putLast(segment);
    }
    return undefined;
  }

  #putLast(segment: Segment): void {
    const index = this.#pool.lastIndexOf(segment);
    if (index >= 0) this.#pool.splice(index, 1);
    this.#pool.push(segment);
  }

  #grow(size: number): Segment | undefined {
    const step = 2 ** (Math.floor(Math.log2(size)) - 3);
    const capacity = Math.ceil(size / step) * step;
    const { folder, own } = this.#place;
    try {
      mkdirSync(join(folder, own), { recursive: true, mode: 0o700 });
      let obstacle = this.#obstacleTo(capacity);
      for (const segment of obstacle ? [...this.#pool] : []) {
        if (!segment.reclaim()) continue;
        if (segment.capacity >= size) return segment;
        this.#remove(segment);
        obstacle = this.#obstacleTo(capacity);
        if (!obstacle) break;
      }
      if (obstacle) throw new Error(obstacle);
      const segment = new Segment(folder, `${own}/${++this.#made}`, capacity);
      this.#bytes += capacity;
      return segment;
    } catch (error) {
      this.#full = true;
      return this.#fallBack(error);
    }
  }

  #obstacleTo(capacity: number): string | undefined {
    if (this.#pool.length >= MAX_SEGMENTS || this.#bytes + capacity > MAX_POOL_BYTES)
      return "its consumers hold all of the 256 segments or 512 MiB that a node may have";
    const { bavail, blocks, bsize } = statfsSync(this.#place.folder);
    if (blocks === 0 || bavail * bsize - capacity >= blocks * bsize * SPARE_SHARE) return undefined;
    return `it is nearly full, at ${Math.round((blocks * bsize) / 2 ** 20)} MiB. In a container, raise --shm-size`;
  }

  #remove(segment: Segment): void {
    this.#pool.splice(this.#pool.indexOf(segment), 1);
    this.#bytes -= segment.capacity;
    segment.destroy();
  }

  #fallBack(cause: unknown): undefined {
    if (!this.#warned)
      this.#warn(
        `Large messages are copied through a socket when shared memory cannot be used: ${messageOf(cause)}.`,
      );
    this.#warned = true;
    return undefined;
  }
}
