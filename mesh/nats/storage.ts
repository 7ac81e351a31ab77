/** What the cluster keeps in JetStream: small records in a key-value bucket, and large blobs in an object store. */
import { Readable } from "node:stream";
import type { KV, NatsConnection, ObjectStore } from "nats";
import { HeadraceError, messageOf } from "../../graph/errors.ts";

export class Records {
  readonly #connection: NatsConnection;
  readonly #name: string;
  readonly #bucket: KV;

  private constructor(connection: NatsConnection, name: string, bucket: KV) {
    this.#connection = connection;
    this.#name = name;
    this.#bucket = bucket;
  }

  static async open(connection: NatsConnection, name: string): Promise<Records> {
    return new Records(
      connection,
      name,
      await explained(`open "${name}"`, connection.jetstream().views.kv(name, { history: 1 })),
    );
  }

  async all(): Promise<Map<string, unknown>> {
    const subjects = await subjectsIn(this.#connection, this.#name, ">");
    const keys = subjects.map((subject) => subject.slice(`$KV.${this.#name}.`.length));
    const entries = await explained("read", Promise.all(keys.map((key) => this.#bucket.get(key))));
    return new Map(
      entries.flatMap((entry) => (entry?.operation === "PUT" ? [[entry.key, entry.json()]] : [])),
    );
  }

  async put(key: string, value: object): Promise<void> {
    await explained(`write "${key}"`, this.#bucket.put(key, JSON.stringify(value)));
  }

  async delete(key: string): Promise<void> {
    await explained(`delete "${key}"`, this.#bucket.purge(key));
  }
}

export class Blobs {
  readonly #store: ObjectStore;

  private constructor(store: ObjectStore) {
    this.#store = store;
  }

  static async open(connection: NatsConnection, name: string): Promise<Blobs> {
    return new Blobs(await explained(`open "${name}"`, connection.jetstream().views.os(name)));
  }

  async has(name: string): Promise<boolean> {
    const info = await explained(`read "${name}"`, this.#store.info(name));
    return info !== null && !info.deleted;
  }

  async names(): Promise<string[]> {
    return (await explained("list", this.#store.list())).map((info) => info.name);
  }

  async put(name: string, content: Readable): Promise<void> {
    await explained(`write "${name}"`, this.#store.put({ name }, Readable.toWeb(content)));
  }

  async get(name: string): Promise<Readable> {
    const result = await explained(`read "${name}"`, this.#store.get(name));
    if (!result) throw new HeadraceError("not-found", `The hub does not have "${name}".`);
    // A failed check of the digest is reported through the stream as well.
    result.error.catch(() => {});
    return Readable.fromWeb(result.data);
  }

  async delete(name: string): Promise<void> {
    await explained(`delete "${name}"`, this.#store.delete(name));
  }
}

/**
 * The subjects of a bucket's keys, deleted ones included. The client's own `keys` will not do: it stops listening
 * if the server has nothing left to send, though keys may still be on their way.
 */
export async function subjectsIn(
  connection: NatsConnection,
  bucket: string,
  keys: string,
): Promise<string[]> {
  const { streams } = await explained("list", connection.jetstreamManager({ checkAPI: false }));
  const { state } = await explained(
    "list",
    streams.info(`KV_${bucket}`, { subjects_filter: `$KV.${bucket}.${keys}` }),
  );
  return Object.keys(state.subjects ?? {});
}

export async function explained<T>(action: string, work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (error) {
    if (error instanceof HeadraceError) throw error;
    const cause = messageOf(error) === "503" ? "JetStream is not enabled, or not ready" : messageOf(error);
    throw new HeadraceError("unreachable", `The hub's storage could not ${action}: ${cause}.`, {
      cause: error,
    });
  }
}
