/**
 * A file in shared memory that holds one payload at a time, behind its serial number.
 *
 * A reader maps it privately under a shared lock, which the kernel keeps for as long as the mapping lasts, and drops
 * however the reader ends. So a writer who gets the exclusive lock knows that nobody holds the last payload.
 */
import { closeSync, fstatSync, openSync, readSync, rmSync } from "node:fs";
import { join } from "node:path";
import { discard, map, reserve, tryLock } from "./syscalls.ts";

/** It keeps the payload aligned for any processor. */
export const HEADER_BYTES = 64;

/** Where a reader finds a payload. `name` is relative to the dataflow's folder in shared memory. */
export interface Notice {
  name: string;
  serial: number;
}

/** A sender that may still have to deliver the segment's message. */
interface SegmentUser {
  needs(seq: number): boolean;
}

const byBuffer = new WeakMap<ArrayBufferLike, Segment>();

export class Segment implements Notice {
  readonly name: string;
  readonly path: string;
  readonly capacity: number;
  serial = 0;
  lentAt = 0;
  readonly #memory: Buffer;
  /** How many callers are filling the segment, or waiting to send it. */
  #holds = 0;
  #custody: [SegmentUser, seq: number][] = [];

  constructor(folder: string, name: string, capacity: number) {
    this.name = name;
    this.path = join(folder, name);
    this.capacity = capacity;
    const descriptor = openSync(this.path, "wx+", 0o600);
    try {
      reserve(descriptor, HEADER_BYTES + capacity);
      this.#memory = Buffer.from(map(descriptor, HEADER_BYTES + capacity, "shared"));
    } catch (error) {
      rmSync(this.path, { force: true });
      throw error;
    } finally {
      closeSync(descriptor);
    }
    this.#stamp();
    byBuffer.set(this.#memory.buffer, this);
  }

  static of(body: Uint8Array): Segment | undefined {
    return body.byteOffset === HEADER_BYTES ? byBuffer.get(body.buffer) : undefined;
  }

  /** If `body` is in a segment, adds or removes a hold that keeps the segment from being reused. */
  static hold(body: Uint8Array, change: 1 | -1): void {
    const segment = Segment.of(body);
    if (segment) segment.#holds += change;
  }

  /** Whether this process still needs the payload. */
  get needed(): boolean {
    return this.#holds > 0 || this.#custody.some(([user, seq]) => user.needs(seq));
  }

  body(size: number): Buffer {
    return this.#memory.subarray(HEADER_BYTES, HEADER_BYTES + size);
  }

  addUser(user: SegmentUser, seq: number): void {
    this.#custody.push([user, seq]);
  }

  /** Makes the segment ready for the next payload, unless a reader still has the last one. */
  reclaim(): boolean {
    return !this.needed && this.#ifUnread(() => this.#stamp());
  }

  /** Removes the file. Readers keep the mappings that they have. */
  destroy(): void {
    this.#ifUnread((descriptor) => discard(descriptor, HEADER_BYTES + this.capacity));
    rmSync(this.path, { force: true });
  }

  #stamp(): void {
    this.#memory.writeBigUInt64LE(BigInt(++this.serial));
    this.#custody = [];
  }

  #ifUnread(action: (descriptor: number) => void): boolean {
    let descriptor: number;
    try {
      descriptor = openSync(this.path, "r+");
    } catch {
      return false;
    }
    const unread = tryLock(descriptor, "exclusive");
    if (unread) action(descriptor);
    closeSync(descriptor);
    return unread;
  }
}

/** The reader's own view of a payload, or its own copy. */
export function readSegment(path: string, serial: number, size: number, how: "view" | "copy"): Buffer {
  return whileLocked(path, serial, size, (descriptor) => {
    if (how === "view") return Buffer.from(map(descriptor, HEADER_BYTES + size, "private"), HEADER_BYTES);
    const copy = Buffer.allocUnsafeSlow(size);
    readSync(descriptor, copy, 0, size, HEADER_BYTES);
    return copy;
  });
}

const header = Buffer.alloc(8);

/** It throws if the segment has gone, or holds a later payload. */
export function whileLocked<T>(
  path: string,
  serial: number,
  size: number,
  use: (descriptor: number) => T,
): T {
  const descriptor = openSync(path, "r");
  try {
    if (!tryLock(descriptor, "shared")) throw new Error("the segment is being reused");
    if (fstatSync(descriptor).size < HEADER_BYTES + size) throw new Error("the segment is too short");
    readSync(descriptor, header, 0, header.length, 0);
    if (header.readBigUInt64LE() !== BigInt(serial)) throw new Error("the segment has been reused");
    return use(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
