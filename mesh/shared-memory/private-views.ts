/**
 * Views of shared memory for a node's author, who may keep them and write into them.
 *
 * A segment is mapped once, privately. Each view of it is a buffer of its own that carries a lock, so the lock goes
 * when the view is collected. A later serial number in the segment therefore proves that the earlier view has gone,
 * and its mapping can serve again, unless the author wrote into it.
 */
import { Recent } from "./recent.ts";
import { HEADER_BYTES, mapWithoutLock, whileLocked } from "./segment.ts";
import { addressOf, alias, isMapped, isWritten, lockPage, unlockPage, unmapNow } from "./syscalls.ts";
import { countView } from "./young-garbage.ts";

const MAX_MAPPINGS = 32;

interface Mapping {
  memory: ArrayBuffer;
  inode: number;
  /** Of the latest view. */
  serial: number;
  /** The address of that view's lock, until the lock is known to have gone. */
  lockedAt?: bigint;
}

/** A property, since the values of a `WeakMap` outlive their keys by one collection. */
const HELD = Symbol("held");
type View = ArrayBufferLike & { [HELD]?: { mapping: Mapping; lock: ArrayBuffer } };

/** The cached mappings, by their `lockedAt`. */
const locked = new Map<bigint, Mapping>();

/** One that may still have a view is unmapped when that has been collected. */
const mappings = new Recent<Mapping>(MAX_MAPPINGS, (mapping) => {
  if (mapping.lockedAt === undefined || !isMapped(mapping.lockedAt)) unmapNow(mapping.memory);
  forgetLock(mapping);
});

function forgetLock(mapping: Mapping | undefined): void {
  if (mapping?.lockedAt === undefined) return;
  locked.delete(mapping.lockedAt);
  mapping.lockedAt = undefined;
}

/** It throws if the segment has gone, or holds a later payload. */
export function viewSegment(path: string, serial: number, size: number): Buffer {
  return whileLocked(path, serial, size, (descriptor, file) => {
    let mapping = mappings.get(path);
    const free = mapping?.inode === file.ino && mapping.serial < serial;
    if (free) forgetLock(mapping);
    if (!mapping || !free || isWritten(mapping.memory))
      mapping = mappings.set(path, {
        memory: mapWithoutLock(path),
        inode: file.ino,
        serial,
      });

    const lock = lockPage(descriptor);
    mapping.serial = serial;
    const lockedAt = addressOf(lock);
    // A lock that had this address before has gone.
    forgetLock(locked.get(lockedAt));
    locked.set(lockedAt, mapping);
    mapping.lockedAt = lockedAt;

    const view = alias(mapping.memory, HEADER_BYTES + size);
    Object.defineProperty(view, HELD, { value: { mapping, lock } });
    countView(size);
    return Buffer.from(view, HEADER_BYTES);
  });
}

/** Only for a view that no author has seen: it may show another message afterwards. */
export function releaseView({ buffer }: Uint8Array): void {
  const held = (buffer as View)[HELD];
  if (held) unlockPage(held.lock);
}
