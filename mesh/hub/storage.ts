/** Large blobs in a JetStream object store, and what all of the hub's storage shares. */
import { Readable } from "node:stream";
import type { NatsConnection, NatsError, ObjectInfo, ObjectStore } from "nats";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { codeOf, isFinal, OUT_OF_ROOM } from "./error-codes.ts";
import { withNewConsumer } from "./new-consumer.ts";
import { scan } from "./scan.ts";

/** An upload that has not been finished for this long never will be. */
const UPLOAD_MS = 60 * 60 * 1000;

export class Blobs {
  readonly #store: ObjectStore;
  readonly #connection: NatsConnection;
  readonly #name: string;
  /** When each subject of chunks was first seen to belong to no blob. */
  #unclaimed = new Map<string, number>();

  private constructor(store: ObjectStore, connection: NatsConnection, name: string) {
    this.#connection = connection;
    this.#name = name;
    this.#store = store;
  }

  static async open(connection: NatsConnection, name: string, replicas: number): Promise<Blobs> {
    // The client reads `replicas`, but also sends every own key of the options, and the server refuses that one.
    const options = Object.create({ replicas });
    return new Blobs(
      await explained(`open "${name}"`, connection.jetstream().views.os(name, options)),
      connection,
      name,
    );
  }

  async has(name: string): Promise<boolean> {
    const info = await explained(`read "${name}"`, this.#store.info(name));
    return info !== null && !info.deleted;
  }

  async names(): Promise<string[]> {
    return (await this.#entries()).filter(({ deleted }) => !deleted).map(({ name }) => name);
  }

  /** Removes the markers that deleted blobs leave, and the chunks of uploads that were cut off. */
  async compact(now = Date.now()): Promise<void> {
    const stream = `OBJ_${this.#name}`;
    const chunks = `$O.${this.#name}.C`;
    const { streams } = await this.#connection.jetstreamManager({ checkAPI: false });
    const purge = (filter: string, before?: number) =>
      explained("remove deleted blobs", streams.purge(stream, before ? { filter, seq: before } : { filter }));
    const { state } = await explained("list", streams.info(stream, { subjects_filter: `${chunks}.>` }));
    const entries = await this.#entries();
    // A blob that has been stored again since has a later number, and stays.
    for (const { subject, seq, deleted } of entries) if (deleted) await purge(subject, seq + 1);
    const claimed = new Set(entries.map(({ nuid }) => `${chunks}.${nuid}`));
    const unclaimed = Object.keys(state.subjects ?? {}).filter((subject) => !claimed.has(subject));
    this.#unclaimed = new Map(unclaimed.map((subject) => [subject, this.#unclaimed.get(subject) ?? now]));
    for (const [subject, since] of this.#unclaimed) if (now - since >= UPLOAD_MS) await purge(subject);
  }

  /** What the store says of each blob, deleted ones included. */
  #entries(): Promise<(Pick<ObjectInfo, "name" | "nuid" | "deleted"> & { subject: string; seq: number })[]> {
    const read = async () => {
      const entries = [];
      for await (const message of scan(this.#connection, `OBJ_${this.#name}`, {
        filter: `$O.${this.#name}.M.>`,
      })) {
        const { name, nuid, deleted } = message.json<ObjectInfo>();
        entries.push({ name, nuid, deleted, subject: message.subject, seq: message.seq });
      }
      return entries;
    };
    return explained("list", read());
  }

  async put(name: string, content: Readable): Promise<void> {
    await explained(`write "${name}"`, this.#store.put({ name }, Readable.toWeb(content)));
  }

  async get(name: string): Promise<Readable> {
    const opening = withNewConsumer(
      () => this.#store.get(name),
      (late) => {
        late?.error.catch(() => {});
        return late?.data.cancel();
      },
    );
    const result = await explained(`read "${name}"`, opening);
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
