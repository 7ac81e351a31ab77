/** The keys and values that all nodes of a dataflow share. The daemon keeps them on the hub. */
import { setTimeout as sleep } from "node:timers/promises";
import { HeadraceError } from "../../graph/errors.ts";
import { encode, type Sendable } from "../../mesh/arrow/encode.ts";
import { Payload } from "../../mesh/arrow/payload.ts";
import type { WireEntry } from "../../mesh/protocol/node-calls.ts";
import { checkKey, checkValue } from "../../mesh/protocol/store-limits.ts";
import type { DaemonConnection } from "../runtime/daemon-client/daemon-connection.ts";
import { watchEntries } from "../runtime/daemon-client/store-watch.ts";
import type { Untyped } from "../runtime/inputs/events.ts";

const MAX_BACKOFF_MS = 100;

/** One key of the store, with its value and revision. */
export interface StoreEntry<Value = Untyped> {
  /** The key. */
  key: string;
  /** Undefined if the key is absent. */
  value: Value | undefined;
  /** Grows with every write. `entry` gives 0 for a key that is absent. */
  revision: number;
}

/**
 * The keys and values that all nodes of a dataflow share. A node has it as `store`.
 *
 * @example
 * ```ts
 * const node = await Node.init();
 * await node.store.set("limits/speed", 30);
 * const visits = await node.store.update<number>("visits", (count = 0) => count + 1);
 * console.log(visits, await node.store.keys("limits/"));
 * ```
 */
export class Store {
  readonly #daemon: DaemonConnection;
  readonly #stop: AbortSignal;

  constructor(daemon: DaemonConnection, stop: AbortSignal) {
    this.#daemon = daemon;
    this.#stop = stop;
  }

  /** Resolves to the key's value, or to undefined if it is absent. */
  async get<Value = Untyped>(key: string): Promise<Value | undefined> {
    return (await this.entry<Value>(key)).value;
  }

  /** The value with its revision, for `compareAndSet`. */
  async entry<Value = Untyped>(key: string): Promise<StoreEntry<Value>> {
    checkKey(key);
    return decode(await this.#daemon.call("storeRead", { key }));
  }

  /** Writes a value, and resolves to its revision. */
  async set(key: string, value: Sendable): Promise<number> {
    return (await this.#write(key, encode(value))) as number;
  }

  /** Writes only if the key is still at that revision, where 0 means absent. Resolves to whether it did. */
  async compareAndSet(key: string, revision: number, value: Sendable): Promise<boolean> {
    return (await this.#write(key, encode(value), checked(revision))) !== null;
  }

  /** Repeats `change` on the latest value until nobody else has written in between. Resolves to what it stored. */
  async update<Value extends Sendable = Untyped>(
    key: string,
    change: (value: Value | undefined) => Value | Promise<Value>,
  ): Promise<Value> {
    for (let tries = 0; ; tries++) {
      const { value, revision } = await this.entry<Value>(key);
      const changed = await change(value);
      if (await this.compareAndSet(key, revision, changed)) return changed;
      await sleep(Math.random() * Math.min(2 ** tries, MAX_BACKOFF_MS));
    }
  }

  /** Deletes a key. With a revision, it does so only if the key is still at it, and resolves to false if not. */
  async delete(key: string, revision?: number): Promise<boolean> {
    return (await this.#write(key, null, revision === undefined ? undefined : checked(revision))) !== null;
  }

  /** Lists the keys that begin with the prefix, sorted. */
  async keys(prefix = ""): Promise<string[]> {
    checkKey(prefix);
    return this.#daemon.call("storeKeys", { prefix });
  }

  /**
   * The present values of one key, of those with a prefix, or of all; then their changes, until the dataflow stops.
   * A slow reader gets only the latest value of each key.
   */
  watch<Value = Untyped>(
    what: string | { prefix: string } = { prefix: "" },
  ): AsyncIterableIterator<StoreEntry<Value>> {
    const exact = typeof what !== "object" || what === null;
    const key = exact ? what : what.prefix;
    checkKey(key);
    return watchEntries(this.#daemon, { key, exact }, this.#stop, decode<Value>);
  }

  #write(key: string, bytes: Uint8Array | null, ifRevision?: number): Promise<number | null> {
    checkKey(key);
    if (bytes) checkValue(key, bytes);
    return this.#daemon.call("storeWrite", {
      key,
      value: bytes && Buffer.from(bytes).toString("base64"),
      ifRevision,
    });
  }
}

function decode<Value>({ key, value, revision }: WireEntry): StoreEntry<Value> {
  if (value === null) return { key, value: undefined, revision };
  // A copy, since small Buffers share their memory and typed arrays are views on the payload.
  return { key, value: new Payload(new Uint8Array(Buffer.from(value, "base64"))).value as Value, revision };
}

function checked(revision: number): number {
  if (Number.isSafeInteger(revision) && revision >= 0) return revision;
  throw new HeadraceError(
    "invalid",
    "A revision is the number that store.entry() gave, or 0 for a key that is absent.",
  );
}
