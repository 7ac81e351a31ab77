/** Large blobs in a JetStream object store, and what all of the hub's storage shares. */
import { Readable } from "node:stream";
import type { NatsConnection, NatsError, ObjectStore } from "nats";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { codeOf, isFinal, OUT_OF_ROOM } from "./refusals.ts";

export class Blobs {
  readonly #store: ObjectStore;

  private constructor(store: ObjectStore) {
    this.#store = store;
  }

  static async open(connection: NatsConnection, name: string, replicas: number): Promise<Blobs> {
    // The client reads `replicas`, but also sends every own key of the options, and the server refuses that one.
    const options = Object.create({ replicas });
    return new Blobs(await explained(`open "${name}"`, connection.jetstream().views.os(name, options)));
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
    throw explanationOf(action, error);
  }
}

export function explanationOf(action: string, error: unknown): HeadraceError {
  if (error instanceof HeadraceError) return error;
  const said = (error as NatsError).api_error?.description ?? messageOf(error);
  const cause = said === "503" ? "JetStream is not enabled, or not ready" : said;
  const advice = OUT_OF_ROOM.includes(codeOf(error))
    ? " It is full: make room on its disk, or raise its limit."
    : "";
  const message = `The hub's storage could not ${action}: ${cause}.${advice}`;
  return new HeadraceError(isFinal(error) ? "failed" : "unreachable", message, { cause: error });
}
