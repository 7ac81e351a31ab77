/** The JetStream stream that holds every replica's ledger, each on a subject of its own. */

import {
  headers,
  type JetStreamClient,
  type JetStreamManager,
  type NatsConnection,
  type StoredMsg,
} from "nats";
import { HeadraceError } from "../../graph/errors.ts";
import { subjects } from "../protocol/subjects.ts";
import { codeOf, NO_MESSAGE, NO_STREAM, WRONG_LAST_SEQUENCE } from "./error-codes.ts";
import { explanationOf } from "./storage.ts";

const STREAM = "headrace-ledgers";
const VERSION = "1";

export interface LedgerEntry {
  /**
   * The epoch that wrote the entry, and its number within that epoch. Number 0 is the fence with which an attempt
   * begins.
   */
  epoch: number;
  number: number;
  /** A commit may take several entries. It counts only if its last is there. */
  first: boolean;
  last: boolean;
  data: Uint8Array;
}

export type StoredEntry = LedgerEntry & { seq: number };

export class Ledgers {
  readonly #client: JetStreamClient;
  readonly #manager: JetStreamManager;

  private constructor(client: JetStreamClient, manager: JetStreamManager) {
    this.#client = client;
    this.#manager = manager;
  }

  static async open(connection: NatsConnection): Promise<Ledgers> {
    return new Ledgers(connection.jetstream(), await connection.jetstreamManager({ checkAPI: false }));
  }

  async ensure(replicas: number): Promise<void> {
    const { streams } = this.#manager;
    const exists = await streams
      .info(STREAM)
      .then(Boolean, (error) => (codeOf(error) === NO_STREAM ? false : explain(error)));
    if (!exists)
      await streams
        .add({ name: STREAM, subjects: [subjects.ledgers()], num_replicas: replicas })
        .catch(explain);
  }

  /** Returns the entry's sequence number, or undefined if the subject's last entry is no longer `after`. */
  async append(
    subject: string,
    { epoch, number, first, last, data }: LedgerEntry,
    after: number,
  ): Promise<number | undefined> {
    const fields = headers();
    fields.set("Hr-Ledger", [VERSION, epoch, number, Number(first), Number(last)].join(" "));
    // The client's own option would leave out an expected 0.
    fields.set("Nats-Expected-Last-Subject-Sequence", String(after));
    try {
      return (await this.#client.publish(subject, data, { headers: fields, timeout: 3000 })).seq;
    } catch (error) {
      return WRONG_LAST_SEQUENCE.includes(codeOf(error)) ? undefined : explain(error);
    }
  }

  last(subject: string): Promise<StoredEntry | undefined> {
    return this.#get({ last_by_subj: subject });
  }

  /** The subject's first entry from `seq` on. */
  next(subject: string, seq: number): Promise<StoredEntry | undefined> {
    return this.#get({ seq, next_by_subj: subject });
  }

  /** The subjects of the ledgers that have entries. */
  async subjects(filter: string): Promise<string[]> {
    const { state } = await this.#manager.streams.info(STREAM, { subjects_filter: filter }).catch(explain);
    return Object.keys(state.subjects ?? {});
  }

  /** Removes the entries before `seq`, or all of them. */
  async purge(filter: string, seq?: number): Promise<void> {
    // The server takes "before 1" to mean all of them.
    if (seq !== undefined && seq <= 1) return;
    await this.#manager.streams.purge(STREAM, seq ? { filter, seq } : { filter }).catch(explain);
  }

  async #get(
    query: { last_by_subj: string } | { seq: number; next_by_subj: string },
  ): Promise<StoredEntry | undefined> {
    const message = await this.#manager.streams
      .getMessage(STREAM, query)
      .catch((error) => (codeOf(error) === NO_MESSAGE ? undefined : explain(error)));
    return message && entryOf(message);
  }
}

function entryOf({ seq, header, data }: StoredMsg): StoredEntry {
  const [version, epoch, number, first, last] = header.get("Hr-Ledger").split(" ");
  if (version !== VERSION)
    throw new HeadraceError(
      "failed",
      `A saved state has the format "${version}", which this release cannot read.`,
    );
  return {
    seq,
    epoch: Number(epoch),
    number: Number(number),
    first: first === "1",
    last: last === "1",
    data,
  };
}

function explain(error: unknown): never {
  throw explanationOf("keep a node's state", error);
}
