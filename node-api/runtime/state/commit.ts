/** What one commit holds, and what a run of them adds up to. This is a stored format. */

import { HeadraceError } from "../../../graph/errors.ts";
import type { InputPosition, ReaderPosition } from "../../../mesh/edge/durability.ts";
import type { Message } from "../../../mesh/edge/protocol.ts";
import { replicaFor } from "../../../mesh/edge/send/partition.ts";
import { deserialize } from "./encoding/deserialize.ts";
import type { Image, Key, Saved, Shape } from "./saved-state.ts";

export const COMMIT_VERSION = 2;

/** How far an operator instance has come. It is small, so every commit holds all of it. */
export interface Progress {
  /** By `Stream.position`. */
  inputs: Map<string, InputPosition>;
  /** By `streamKey`. */
  readers: Map<string, ReaderPosition>;
  /** By stream: the number of its last message. */
  sent: Map<string, number>;
  /** The inputs whose close it has handled. */
  closed: Set<string>;
  /** For a source of records: how many it has made, and digests of the first and the last. */
  emitted?: { count: number; first: string; last: string };
  /** It has done all its work. `result` is what it ended with, as JSON. */
  done?: { result?: unknown };
}

export interface InstanceCommit {
  progress: Progress;
  /** A pair sets an entry, and a key alone deletes it. */
  state?: { shape: Shape; changes: ([Key, Saved] | [Key])[] };
  messages: [stream: string, message: Message][];
}

/** Version 1 had the same fields, in V8's own encoding. */
export interface Commit {
  version: 1 | typeof COMMIT_VERSION;
  /** Whether it holds all of the state, so that the commits before it matter only for their messages. */
  whole: boolean;
  /** By operator; a custom node is "". */
  units: Map<string, InstanceCommit>;
}

export interface Restored {
  progress: Progress;
  image: Image | undefined;
  messages: Map<string, Message[]>;
}

export function noProgress(): Progress {
  return { inputs: new Map(), readers: new Map(), sent: new Map(), closed: new Set() };
}

export function applyCommit(restored: Map<string, Restored>, bytes: Uint8Array): void {
  const commit = deserialize(bytes) as Commit;
  if (commit.version !== 1 && commit.version !== COMMIT_VERSION) {
    throw new HeadraceError(
      "failed",
      `The saved state has the format ${commit.version}, which this release cannot read.`,
    );
  }
  for (const [id, { progress, state, messages }] of commit.units) {
    const instance = restored.get(id) ?? { progress, image: undefined, messages: new Map() };
    restored.set(id, instance);
    instance.progress = progress;
    if (commit.whole || !state) instance.image = undefined;
    if (state) {
      instance.image = { shape: state.shape, entries: instance.image?.entries ?? new Map() };
      for (const change of state.changes) {
        if (change.length === 2) instance.image.entries.set(...change);
        else instance.image.entries.delete(change[0]);
      }
    }
    for (const [stream, message] of messages) {
      if (!instance.messages.get(stream)?.push(message)) instance.messages.set(stream, [message]);
    }
  }
}

export interface NewReplica {
  replica: number;
  replicas: number;
  /** Whether the inputs are partitioned, so that the keys of a Map are partition keys. */
  keyed: boolean;
}

/** In a keyed Map: the entry that belongs to the replica itself, and a number of which every heir gets the greatest. */
const OWN = null;
const HIGH_WATER_MARK = true;
/** An entry whose key begins with this goes to every heir. It never changes, and its key says what it holds. */
export const SHARED_PREFIX = "\0\0headrace.shared:";

/**
 * One replica's share of what the node's last generation left, and how many entries no replica takes. An entry
 * follows its key if that is why its parent had it. The rest stays with the replica of the same number.
 */
export function inherit(
  parents: Map<number, Image>,
  parentCount: number,
  successor: NewReplica,
): { image: Image | undefined; orphans: number } {
  const ownerOf = (key: Key, parent: number): number => {
    if (key === null || typeof key === "boolean") return parent;
    const partitionKey = partitionKeyOf(key);
    const follows =
      replicaFor(partitionKey, parentCount) === parent &&
      ![...parents].some(([other, { entries }]) => other !== parent && entries.has(key));
    return follows ? replicaFor(partitionKey, successor.replicas) : parent;
  };
  let image: Image | undefined;
  let orphans = 0;
  for (const [parent, { shape, entries }] of parents) {
    if (shape === "map" || parent === successor.replica) image ??= { shape, entries: new Map() };
    const keyed = successor.keyed && shape === "map";
    for (const [key, saved] of entries) {
      if (keyed && key === HIGH_WATER_MARK && typeof saved === "number") {
        image?.entries.set(key, Math.max(saved, Number(image.entries.get(key) ?? saved)));
        continue;
      }
      const shared = shape === "map" && typeof key === "string" && key.startsWith(SHARED_PREFIX);
      const owner = shared ? successor.replica : keyed ? ownerOf(key, parent) : parent;
      if (owner === successor.replica) image?.entries.set(key, saved);
      else if (owner >= successor.replicas && !(keyed && key === OWN)) orphans++;
    }
  }
  return { image, orphans };
}

/** The text before the last NUL, so that a partition key may hold NULs of its own. Without one, the whole key. */
function partitionKeyOf(key: string | number | bigint): string {
  const text = String(key);
  const end = text.lastIndexOf("\0");
  return end < 0 ? text : text.slice(0, end);
}
