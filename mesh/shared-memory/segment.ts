/**
 * A file in shared memory that holds one payload at a time, behind its serial number.
 *
 * A reader has a shared lock for as long as it holds the payload, and the kernel drops that however the reader ends.
 * So a writer who gets the exclusive lock knows that nobody holds the last payload.
 */
import { closeSync, fstatSync, openSync, readSync, rmSync, type Stats } from "node:fs";
import { join } from "node:path";
import { Recent } from "./recent.ts";
import { discard, map, reserve, tryLock, unlock } from "./syscalls.ts";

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

const MAX_DESCRIPTORS = 32;
/** These are locked only for the length of a call, so all of a thread's readers and writers can share them. */
const descriptors = new Recent<number>(MAX_DESCRIPTORS, closeSync);
const descriptorOf = (path: string): number =>
  descriptors.get(path) ?? descriptors.set(path, openSync(path, "r+"));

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
    descriptors.delete(this.path);
    rmSync(this.path, { force: true });
  }

  #stamp(): void {
    this.#memory.writeBigUInt64LE(BigInt(++this.serial));
    this.#custody = [];
  }

  #ifUnread(action: (descriptor: number) => void): boolean {
    let descriptor: number;
    try {
      descriptor = descriptorOf(this.path);
    } catch {
      return false;
    }
    if (!tryLock(descriptor, "exclusive")) return false;
    action(descriptor);
    unlock(descriptor);
    return true;
  }
}

/** The reader's own copy of a payload. It throws if the segment has gone, or holds a later payload. */
export function copySegment(path: string, serial: number, size: number): Buffer {
  const descriptor = descriptorOf(path);
  if (!tryLock(descriptor, "shared")) throw new Error("the segment is being reused");
  try {
    const copy = Buffer.allocUnsafeSlow(HEADER_BYTES + size);
    check(readSync(descriptor, copy, 0, copy.length, 0), copy, serial, size);
    return copy.subarray(HEADER_BYTES);
  } finally {
    unlock(descriptor);
  }
}

const header = Buffer.alloc(8);

/**
 * Locks a new descriptor, so that the lock lasts for as long as what `use` maps from it. It throws if the segment has
 * gone, or holds a later payload.
 */
export function whileLocked<T>(
  path: string,
  serial: number,
  size: number,
  use: (descriptor: number, file: Stats) => T,
): T {
  const descriptor = openSync(path, "r");
  try {
    if (!tryLock(descriptor, "shared")) throw new Error("the segment is being reused");
    const file = fstatSync(descriptor);
    readSync(descriptor, header, 0, header.length, 0);
    check(file.size, header, serial, size);
    return use(descriptor, file);
  } finally {
    closeSync(descriptor);
  }
}

/** A private mapping of a whole segment. A lock belongs to one opening of a file, so this takes another. */
export function mapWithoutLock(path: string): ArrayBuffer {
  const descriptor = openSync(path, "r");
  try {
    return map(descriptor, fstatSync(descriptor).size, "private");
  } finally {
    closeSync(descriptor);
  }
}

function check(length: number, start: Buffer, serial: number, size: number): void {
  if (length < HEADER_BYTES + size) throw new Error("the segment is too short");
  if (start.readBigUInt64LE() !== BigInt(serial)) throw new Error("the segment has been reused");
}
