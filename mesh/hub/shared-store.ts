/**
 * The keys that nodes share, in one JetStream KV bucket. It keeps only the latest message of each key, so reading
 * on from a revision gives every key that has changed since, and a watch is no more than that number.
 */
import {
  headers,
  type JetStreamClient,
  type JetStreamManager,
  type MsgRequest,
  type NatsConnection,
  type NatsError,
} from "nats";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { DELETION_MARKER_MS } from "../protocol/store-limits.ts";
import { subjects, token } from "../protocol/subjects.ts";
import { isFinal, NO_MESSAGE, STILL_STORING, WRONG_REVISION } from "./error-codes.ts";
import { scan } from "./scan.ts";
import { explained, subjectsIn } from "./storage.ts";

const BUCKET = "headrace-store";
const STREAM = `KV_${BUCKET}`;
const ROOT = `$KV.${BUCKET}`;
const CHANGED = subjects.storeChanged;
const FORMAT_HEADER = "Headrace-Format";
const FORMAT = "1";
const READS_AT_ONCE = 32;

export interface Stored {
  key: string;
  /** Null where the key was deleted. */
  value: Uint8Array | null;
  revision: number;
  /** The id of the write. */
  write: string;
}

export class SharedStore {
  readonly #connection: NatsConnection;
  readonly #client: JetStreamClient;
  readonly #manager: JetStreamManager;
  /** The revision up to which `compact` has removed the markers. */
  #compacted = 0;

  private constructor(connection: NatsConnection, manager: JetStreamManager) {
    this.#connection = connection;
    this.#client = connection.jetstream();
    this.#manager = manager;
  }

  static async open(connection: NatsConnection, replicas: number): Promise<SharedStore> {
    const republish = { src: `${ROOT}.>`, dest: `${CHANGED}.>`, headers_only: true };
    const opening = Promise.all([
      connection.jetstreamManager(),
      connection.jetstream().views.kv(BUCKET, { history: 1, republish, replicas }),
    ]);
    const [manager] = await explained(`open "${BUCKET}"`, opening);
    return new SharedStore(connection, manager);
  }

  read(dataflow: string, key: string): Promise<Stored | undefined> {
    return this.#message({ last_by_subj: `${ROOT}.${pathOf(dataflow, key)}` });
  }

  /** The first change after a revision. Unless it is `exact`, its key may share only the prefix's whole segments. */
  next(dataflow: string, key: string, exact: boolean, after: number): Promise<Stored | undefined> {
    const path = exact ? pathOf(dataflow, key) : filterOf(dataflow, key);
    return this.#message({ seq: after + 1, next_by_subj: `${ROOT}.${path}` } as MsgRequest);
  }

  async latestRevision(): Promise<number> {
    return (await explained("read", this.#manager.streams.info(STREAM))).state.last_seq;
  }

  /** Returns the new revision, or null if the key's last message is not `expected`. */
  write(
    dataflow: string,
    { key, value, write }: Omit<Stored, "revision">,
    expected?: number,
  ): Promise<number | null> {
    const fields = headers();
    fields.set(FORMAT_HEADER, FORMAT);
    if (value === null) fields.set("KV-Operation", "DEL");
    if (expected !== undefined) fields.set("Nats-Expected-Last-Subject-Sequence", String(expected));
    const subject = `${ROOT}.${pathOf(dataflow, key)}`;
    const sent = this.#client.publish(subject, value ?? undefined, { headers: fields, msgID: write });
    return explained("write", unless(WRONG_REVISION, sent)).then((receipt) => receipt?.seq ?? null);
  }

  async *keys(dataflow: string, prefix: string): AsyncGenerator<string> {
    const subjects = await subjectsIn(this.#connection, BUCKET, filterOf(dataflow, prefix));
    const keys = subjects.map(keyOf).filter((key) => key.startsWith(prefix));
    for (let start = 0; start < keys.length; start += READS_AT_ONCE) {
      const reads = keys.slice(start, start + READS_AT_ONCE).map((key) => this.read(dataflow, key));
      for (const stored of await Promise.all(reads)) if (stored?.value) yield stored.key;
    }
  }

  /** Calls `listen` after each write, and once if the connection closes, until the returned function is called. */
  onChange(dataflow: string, listen: () => void): () => void {
    const subscription = this.#connection.subscribe(`${CHANGED}.${token(dataflow)}.>`, { callback: listen });
    void subscription.closed.then(listen);
    return () => subscription.unsubscribe();
  }

  async remove(dataflow: string): Promise<void> {
    const filter = `${ROOT}.${filterOf(dataflow, "")}`;
    await explained("remove a dataflow's keys", this.#manager.streams.purge(STREAM, { filter }));
  }

  /** Removes the markers of keys that were deleted over an hour ago. */
  compact(now = Date.now()): Promise<void> {
    const purge = async (): Promise<void> => {
      for await (const message of scan(this.#connection, STREAM, {
        from: this.#compacted + 1,
        headersOnly: true,
      })) {
        const { subject, seq, headers, info } = message;
        if (now - info.timestampNanos / 1e6 < DELETION_MARKER_MS) return;
        // A key that has been written again since has a later revision, and stays.
        if (headers?.has("KV-Operation"))
          await this.#manager.streams.purge(STREAM, { filter: subject, seq: seq + 1 });
        this.#compacted = seq;
      }
    };
    return explained("remove deleted keys", purge());
  }

  /** Asks the stream's leader, since a direct get may not see the latest write. */
  async #message(request: MsgRequest): Promise<Stored | undefined> {
    const message = await explained(
      "read",
      unless(NO_MESSAGE, this.#manager.streams.getMessage(STREAM, request)),
    );
    if (!message) return undefined;
    const { subject, header, data, seq } = message;
    const key = keyOf(subject);
    if (header.get(FORMAT_HEADER) !== FORMAT) {
      throw new HeadraceError(
        "failed",
        `The key ${JSON.stringify(key)} is not stored in format ${FORMAT}. If a newer release of Headrace wrote it, use that release on every machine.`,
      );
    }
    return {
      key,
      value: header.has("KV-Operation") ? null : data,
      revision: seq,
      write: header.get("Nats-Msg-Id"),
    };
  }
}

/** Each segment of a key is a token, so that the hub can select by prefix. The "k" lets a segment be empty. */
function pathOf(dataflow: string, key: string): string {
  return [token(dataflow), ...key.split("/").map((segment) => `k${token(segment)}`)].join(".");
}

function filterOf(dataflow: string, prefix: string): string {
  return pathOf(dataflow, prefix).replace(/[^.]+$/, ">");
}

function keyOf(subject: string): string {
  const [, ...segments] = subject.slice(ROOT.length + 1).split(".");
  return segments.map((segment) => decodeURIComponent(segment.slice(1).replaceAll("=", "%"))).join("/");
}

/**
 * Returns undefined for the one error code that is an expected answer. Other errors are final, unless the hub is
 * only not ready.
 */
async function unless<T>(code: number, request: Promise<T>): Promise<T | undefined> {
  try {
    return await request;
  } catch (error) {
    const refusal = (error as NatsError).api_error;
    if (refusal?.err_code === code) return undefined;
    if (!refusal || refusal.code === 503 || isFinal(error) || STILL_STORING.includes(refusal.err_code ?? 0))
      throw error;
    throw new HeadraceError(
      "failed",
      `The hub's storage refused: ${refusal.description ?? messageOf(error)}.`,
    );
  }
}
