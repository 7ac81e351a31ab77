/**
 * Small records in a key-value bucket that has one writer at a time.
 *
 * Every write names the bucket's last revision, and opening the bucket is itself a write. So from then on no
 * earlier writer can change anything, even with a write that is already on its way.
 *
 * A record that is too large for one message is stored in parts, and its own key then says where they are. The parts
 * take turns between two slots, so the old ones stay whole until the key points to the new.
 *
 * A deleted key leaves a marker. `compact` removes the markers: it writes every record again, and then purges all that
 * is older. What it purges is obsolete for any later writer too, so the purge needs no fence.
 */

import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { headers, type JetStreamManager, type NatsConnection, type StoredMsg } from "nats";
import { HeadraceError } from "../../graph/errors.ts";
import { fromParts, PART_BYTES, toParts } from "../nats/transfer.ts";
import { Mutex } from "../system/mutex.ts";
import { codeOf, isFinal, NO_MESSAGE, WRONG_LAST_SEQUENCE } from "./error-codes.ts";
import { scan } from "./scan.ts";
import { explained, explanationOf } from "./storage.ts";

const FENCE = "writer";
const RETRY_FOR_MS = 5000;
/** A writer that was paused has used up its time, but not its tries. */
const LEAST_TRIES = 3;
/** Compacting waits for this many markers, or for as many as there are records. */
const LEAST_GARBAGE = 256;
const PART_PREFIX = "part.";
const PARTS_VERSION = "parts-1";

/** What a large record's key holds. */
interface Parts {
  version: typeof PARTS_VERSION;
  slot: number;
  count: number;
}

export class Records {
  /** Why the latest write was refused, if it was. */
  refusal: string | undefined;
  /** Called once the bucket may differ from what this writer knows. Every later write fails: open it again. */
  onDoubt: (cause: HeadraceError) => void = () => {};
  readonly #connection: NatsConnection;
  readonly #manager: JetStreamManager;
  readonly #name: string;
  /** Every record, once `all` has been called. */
  readonly #records = new Map<string, { text: string; parts?: Parts }>();
  #complete = false;
  /** About how many messages are no longer needed. */
  #garbage = 0;
  #revision: number;
  #doubt: HeadraceError | undefined;
  readonly #mutex = new Mutex();

  private constructor(connection: NatsConnection, manager: JetStreamManager, name: string, revision: number) {
    this.#connection = connection;
    this.#manager = manager;
    this.#name = name;
    this.#revision = revision;
  }

  static async open(connection: NatsConnection, name: string, replicas: number): Promise<Records> {
    await explained(`open "${name}"`, connection.jetstream().views.kv(name, { history: 1, replicas }));
    const manager = await connection.jetstreamManager({ checkAPI: false });
    const { state } = await explained(`open "${name}"`, manager.streams.info(`KV_${name}`));
    const records = new Records(connection, manager, name, state.last_seq);
    await records.confirm();
    return records;
  }

  /** Reads every record. Call it before any other write, since a large record must know its slot. */
  all(): Promise<Map<string, unknown>> {
    return this.#mutex.run(async () => {
      const stored = await explained("read", this.#readStored());
      const values = new Map<string, unknown>();
      for (const [key, data] of stored) {
        if (key === FENCE || key.startsWith(PART_PREFIX)) continue;
        const head = Buffer.from(data).toString();
        const value = JSON.parse(head);
        const parts = value?.version === PARTS_VERSION ? (value as Parts) : undefined;
        const text = parts ? await joinParts(key, parts, stored) : head;
        this.#records.set(key, { text, parts });
        values.set(key, parts ? JSON.parse(text) : value);
      }
      this.#complete = true;
      return values;
    });
  }

  put(key: string, value: object): Promise<void> {
    const text = JSON.stringify(value);
    return this.#mutex.run(() => this.#store(key, text));
  }

  delete(key: string): Promise<void> {
    return this.#mutex.run(async () => {
      await this.#write(key, undefined);
      this.#garbage += 1 + 2 * (this.#records.get(key)?.parts?.count ?? 0);
      this.#records.delete(key);
    });
  }

  /** Removes the markers of deleted keys, once there are enough of them. Other writes go on meanwhile. */
  async compact(): Promise<void> {
    const garbage = this.#garbage;
    if (!this.#complete || garbage < Math.max(LEAST_GARBAGE, this.#records.size)) return;
    const [first, keys] = await this.#mutex.run(
      async () => [this.#revision + 1, [...this.#records.keys()]] as const,
    );
    for (const key of keys) {
      await this.#mutex.run(async () => {
        const record = this.#records.get(key);
        if (record) await this.#store(key, record.text);
      });
    }
    await this.confirm();
    await explained(
      "remove deleted records",
      this.#manager.streams.purge(`KV_${this.#name}`, { seq: first }),
    );
    this.#garbage -= garbage;
  }

  /** Resolves if this is still the writer, and the hub still takes writes. */
  confirm(): Promise<void> {
    return this.put(FENCE, {});
  }

  /** The content of every key that is not deleted. */
  async #readStored(): Promise<Map<string, Uint8Array>> {
    const stored = new Map<string, Uint8Array>();
    const keyAt = this.#subject("").length;
    this.#garbage = 0;
    for await (const { subject, data } of scan(this.#connection, `KV_${this.#name}`, {
      through: this.#revision,
    })) {
      // Only a marker is empty.
      if (data.length > 0) stored.set(subject.slice(keyAt), data);
      else {
        stored.delete(subject.slice(keyAt));
        this.#garbage++;
      }
    }
    return stored;
  }

  async #store(key: string, text: string): Promise<void> {
    const bytes = Buffer.from(text);
    let parts: Parts | undefined;
    if (bytes.length > PART_BYTES) {
      const pieces = await toParts(bytes);
      const slot = this.#records.get(key)?.parts?.slot === 0 ? 1 : 0;
      parts = { version: PARTS_VERSION, slot, count: pieces.length };
      for (const [index, piece] of pieces.entries()) await this.#write(partKey(key, parts, index), piece);
    }
    await this.#write(key, parts ? Buffer.from(JSON.stringify(parts)) : bytes);
    this.#records.set(key, { text, parts });
  }

  async #write(key: string, data: Uint8Array | undefined): Promise<void> {
    const id = randomUUID();
    const deadline = performance.now() + RETRY_FOR_MS;
    for (let tries = 1; !this.#doubt; tries++) {
      try {
        if (await this.#try(key, data, id)) return;
        this.#giveUp(new HeadraceError("unreachable", "Another coordinator has taken over the state."));
      } catch (error) {
        const failure = explanationOf("write the cluster's state", error);
        if (isFinal(error)) this.refusal = failure.message;
        // After a try that got no answer, a refusal does not prove that nothing was stored.
        if (isFinal(error) && tries === 1) throw failure;
        if (this.#connection.isClosed() || (tries >= LEAST_TRIES && performance.now() > deadline))
          this.#giveUp(new HeadraceError("unreachable", failure.message));
        else await sleep(200);
      }
    }
    throw this.#doubt;
  }

  /** False if somebody else has written. It may be repeated. */
  async #try(key: string, data: Uint8Array | undefined, id: string): Promise<boolean> {
    const fields = headers();
    fields.set("Nats-Expected-Last-Sequence", String(this.#revision));
    fields.set("Hr-Write", id);
    if (data === undefined) fields.set("KV-Operation", "DEL");
    try {
      const options = { headers: fields, timeout: 2000 };
      this.#revision = (await this.#connection.jetstream().publish(this.#subject(key), data, options)).seq;
    } catch (error) {
      if (!WRONG_LAST_SEQUENCE.includes(codeOf(error))) throw error;
      const { state } = await this.#manager.streams.info(`KV_${this.#name}`);
      if (state.last_seq === this.#revision) throw new Error("an earlier try is still being stored");
      const last = await this.#last(key);
      if (last?.header.get("Hr-Write") !== id) return false;
      this.#revision = last.seq;
    }
    this.refusal = undefined;
    return true;
  }

  /** Asks the stream's leader, since a direct get may not see the latest write. */
  #last(key: string): Promise<StoredMsg | undefined> {
    return this.#manager.streams
      .getMessage(`KV_${this.#name}`, { last_by_subj: this.#subject(key) })
      .catch((error) => (codeOf(error) === NO_MESSAGE ? undefined : Promise.reject(error)));
  }

  #giveUp(cause: HeadraceError): void {
    this.#doubt = cause;
    this.onDoubt(cause);
  }

  #subject(key: string): string {
    return `$KV.${this.#name}.${key}`;
  }
}

function partKey(key: string, { slot }: Parts, index: number): string {
  return `${PART_PREFIX}${slot}.${index}.${key}`;
}

async function joinParts(key: string, parts: Parts, stored: Map<string, Uint8Array>): Promise<string> {
  const pieces = Array.from(
    { length: parts.count },
    (_, index) => stored.get(partKey(key, parts, index)) ?? Buffer.alloc(0),
  );
  return fromParts(pieces).catch((cause) => {
    throw new HeadraceError(
      "failed",
      `Cannot read the stored state: a part of "${key}" is missing or damaged.`,
      { cause },
    );
  });
}
