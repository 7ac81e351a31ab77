/** Answers nodes' calls to the shared store. The dataflow is always the caller's own: no request names one. */

import { randomUUID } from "node:crypto";
import { HeadraceError, isUnreachable } from "../../graph/errors.ts";
import type { SharedStore, Stored } from "../../mesh/hub/shared-store.ts";
import type { AnswerOf, RequestOf, WireEntry } from "../../mesh/protocol/node-calls.ts";
import { checkKey, checkValue } from "../../mesh/protocol/store-limits.ts";
import type { HubStorage } from "../cluster/hub-storage.ts";
import type { CallContext, RpcRouter } from "./rpc-router.ts";

const RETRY_FOR_MS = 30_000;
const PAGE_READS = 64;
const PAGE_BYTES = 2 ** 20;
/** A listing must fit in one message to the node. */
const MAX_LISTING_BYTES = 16 * 2 ** 20;

export function serveStore(rpc: RpcRouter, storage: HubStorage): void {
  const clerks = new WeakMap<CallContext, StoreSession>();
  const sessionOf = (call: CallContext): StoreSession => {
    const storeSession = clerks.get(call) ?? new StoreSession(storage, call);
    clerks.set(call, storeSession);
    return storeSession;
  };
  rpc.serve("storeRead", ({ key }, call) => sessionOf(call).read(key));
  rpc.serve("storeWrite", (request, call) => sessionOf(call).write(request));
  rpc.serve("storeKeys", ({ prefix }, call) => sessionOf(call).keys(prefix));
  rpc.serve("storeChanges", (request, call) => sessionOf(call).changes(request));
}

/** Serves the store calls of one node's connection. */
class StoreSession {
  readonly #storage: HubStorage;
  readonly #call: CallContext;
  readonly #dataflow: string;
  /** The latest unanswered call on each key. */
  readonly #turns = new Map<string, Promise<unknown>>();
  #listening: { store: SharedStore; stop(): void } | undefined;
  /** One notice is enough until the node asks again, however slow it is. */
  #notified = false;

  constructor(storage: HubStorage, call: CallContext) {
    this.#storage = storage;
    this.#call = call;
    this.#dataflow = call.replica.setup.dataflow.id;
    call.signal.addEventListener("abort", () => this.#listening?.stop());
  }

  read(key: string): Promise<WireEntry> {
    return this.#inTurn(key, async (store) => {
      const stored = await store.read(this.#dataflow, key);
      return stored?.value ? toWire(stored) : { key, value: null, revision: 0 };
    });
  }

  write({ key, value, ifRevision }: RequestOf<"storeWrite">): Promise<number | null> {
    const change = { key, value: value === null ? null : Buffer.from(value, "base64"), write: randomUUID() };
    if (change.value) checkValue(key, change.value);
    let unanswered = false;
    return this.#inTurn(key, async (store) => {
      let expected = ifRevision;
      if (ifRevision === 0) {
        // A deleted key counts as absent, though its last message has a revision.
        const last = await store.read(this.#dataflow, key);
        if (last?.value === null) expected = last.revision;
      }
      const repeated = unanswered;
      unanswered = true;
      const revision = await store.write(this.#dataflow, change, expected);
      if (revision !== null || !repeated) return revision;
      // What stands in the way may be our own earlier try, or a write that has replaced it.
      const last = await store.read(this.#dataflow, key);
      if (last?.write === change.write) return last.revision;
      throw new HeadraceError(
        "conflict",
        `The hub went away during a conditional write of the key ${JSON.stringify(key)}, which has changed since. The write may or may not have taken effect.`,
      );
    });
  }

  keys(prefix: string): Promise<string[]> {
    checkKey(prefix);
    return this.#use(Promise.all(this.#turns.values()), async (store) => {
      const keys = new Set<string>();
      let bytes = 0;
      for await (const key of store.keys(this.#dataflow, prefix)) {
        if (!keys.has(key)) bytes += Buffer.byteLength(JSON.stringify(key)) + 1;
        if (bytes > MAX_LISTING_BYTES)
          throw new HeadraceError(
            "invalid",
            `The store's keys take more than ${MAX_LISTING_BYTES / 2 ** 20} MiB to list. Give a longer prefix, or watch them.`,
          );
        keys.add(key);
      }
      return [...keys].sort();
    });
  }

  changes({ key, exact, cursor }: RequestOf<"storeChanges">): Promise<AnswerOf<"storeChanges">> {
    checkKey(key);
    return this.#use(cursor ? undefined : Promise.all(this.#turns.values()), async (store) => {
      this.#listen(store);
      const began = cursor?.began ?? (await store.latestRevision());
      const page = { entries: [] as WireEntry[], cursor: { after: cursor?.after ?? 0, began }, more: true };
      for (let reads = 0, bytes = 0; reads < PAGE_READS && bytes < PAGE_BYTES; reads++) {
        const stored = await store.next(this.#dataflow, key, exact, page.cursor.after);
        if (!stored) return { ...page, more: false };
        page.cursor.after = stored.revision;
        const longGone = stored.value === null && stored.revision <= began;
        if (longGone || !stored.key.startsWith(key)) continue;
        page.entries.push(toWire(stored));
        bytes += stored.value?.length ?? 0;
      }
      return page;
    });
  }

  #listen(store: SharedStore): void {
    this.#notified = false;
    if (this.#listening?.store === store || this.#call.signal.aborted) return;
    const stop = store.onChange(this.#dataflow, () => {
      if (!this.#notified) this.#call.notify("storeChanged", null);
      this.#notified = true;
    });
    this.#listening = { store, stop };
  }

  /** Calls on one key take effect in the order in which they were made, even when one has to be repeated. */
  #inTurn<T>(key: string, work: (store: SharedStore) => Promise<T>): Promise<T> {
    checkKey(key);
    const result = this.#use(this.#turns.get(key), work);
    const turn: Promise<unknown> = result
      .catch(() => {})
      .then(() => this.#turns.get(key) === turn && this.#turns.delete(key));
    this.#turns.set(key, turn);
    return result;
  }

  async #use<T>(earlier: Promise<unknown> | undefined, work: (store: SharedStore) => Promise<T>): Promise<T> {
    const deadline = performance.now() + RETRY_FOR_MS;
    await earlier;
    const timeouts = { timeoutMs: deadline - performance.now(), signal: this.#call.signal };
    try {
      return await this.#storage.use(async (hub) => work(await hub.sharedStore()), timeouts);
    } catch (error) {
      if (!isUnreachable(error)) throw error;
      throw new HeadraceError(
        "unreachable",
        `The store has not answered for ${RETRY_FOR_MS / 1000}s. ${error.message} Check that the coordinator runs.`,
      );
    }
  }
}

function toWire({ key, value, revision }: Stored): WireEntry {
  return { key, value: value && Buffer.from(value).toString("base64"), revision };
}
