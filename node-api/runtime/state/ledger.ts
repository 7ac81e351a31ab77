/**
 * Commit: writes a replica's state, sends and input positions to its ledger, which the daemon keeps in JetStream.
 *
 * Invariants, for a durable node:
 * - An event's changes of state, its sends and its acknowledgement are stored together or not at all.
 * - No other node sees a send or an acknowledgement before it is stored.
 * - Once an attempt has begun to write, no earlier one can (`daemon/node-rpc/ledger.ts`).
 *
 * The steps:
 * 1. While an event is handled, its sends are numbered and staged in the instance's `Transaction`.
 * 2. When the event ends, the transaction seals them, with the changed state and the input positions.
 * 3. The ledger writes all that is sealed as one commit. Only one is written at a time, so a busy node commits in
 *    large groups and an idle one at once.
 * 4. Once it is stored, the staged messages are sent and the inputs acknowledged.
 * 5. Now and then a commit holds the whole state, and the older ones that no reader needs are purged.
 * 6. After a crash, `restore.ts` adds up the commits. Consumers skip the messages that they already have, by number.
 *
 * Any other node that may be restarted saves only its state, and nothing waits for that.
 */

import type { StagingSender } from "../../../mesh/edge/durability.ts";
import type { Setup } from "../../../mesh/protocol/node.ts";
import type { DaemonConnection } from "../daemon-client/daemon-connection.ts";
import { COMMIT_VERSION, type Commit, type Restored } from "./commit.ts";
import { serialize } from "./encoding/serialize.ts";
import { restore } from "./restore.ts";
import { type CommitLog, Transaction } from "./transaction.ts";

/** Under NATS's default limit on a message. */
const PART_BYTES = 512 * 2 ** 10;
/** A node waits while this much is sealed and not yet stored. */
const MAX_PENDING_BYTES = 8 * 2 ** 20;
/** Nothing waits for the state of a node that is not durable, so it is written less often. */
const RELAXED_MS = 100;
/** The whole state is written again once reading the commits since would take longer. Each has a cost of its own. */
const COMMIT_COST = 4096;
const MIN_COMPACT_COST = 2 * 2 ** 20;
/** Stands in for the sequence number of all that earlier attempts wrote. */
const EARLIER_ATTEMPTS = 1;

/** A commit that holds messages: its sequence number, and its last message on each stream. */
interface UndeliveredCommit {
  seq: number;
  marks: [StagingSender, number][];
}

const isUndelivered = ({ marks }: UndeliveredCommit): boolean =>
  marks.some(([sender, seq]) => sender.floor <= seq);

export interface LedgerEvents {
  /** A commit has been stored. */
  committed(): void;
  /** Called when a commit cannot be stored. A durable node cannot go on after that. */
  failed(error: unknown): void;
  warn(text: string): void;
}

export class Ledger implements CommitLog {
  readonly durable: boolean;
  readonly restartable: boolean;
  readonly warn: (text: string) => void;
  /** How many commits this attempt has stored. */
  commits = 0;
  readonly #daemon: DaemonConnection;
  readonly #events: LedgerEvents;
  readonly #restored: Map<string, Restored>;
  readonly #transactions = new Map<string, Transaction>();
  /** The commits whose messages some reader may still need, oldest first. */
  #undelivered: UndeliveredCommit[] = [];
  #pendingBytes = 0;
  #scheduled = false;
  #writing = false;
  #broken = false;
  /** How much has been written since the last commit of the whole state. An attempt's first commit is always whole. */
  #cost = Number.POSITIVE_INFINITY;
  /** The size of the last commit of the whole state. */
  #wholeCost = 0;
  /** Where the latest whole commit begins. */
  #wholeSeq = 0;

  private constructor(
    daemon: DaemonConnection,
    { node }: Setup,
    events: LedgerEvents,
    restored: Map<string, Restored>,
  ) {
    this.durable = node.durable === true;
    this.restartable = node.restart !== undefined;
    this.warn = events.warn;
    this.#daemon = daemon;
    this.#events = events;
    this.#restored = restored;
  }

  static async open(daemon: DaemonConnection, setup: Setup, events: LedgerEvents): Promise<Ledger> {
    return new Ledger(daemon, setup, events, await restore(daemon, setup, events.warn));
  }

  get congested(): boolean {
    return this.#pendingBytes > MAX_PENDING_BYTES;
  }

  /** Whether all that is sealed has been stored, or never will be. */
  get idle(): boolean {
    return this.#broken || (!this.#writing && !this.#dirty);
  }

  transactionOf(operator: string): Transaction {
    const transaction = new Transaction(this, this.#restored.get(operator));
    this.#transactions.set(operator, transaction);
    return transaction;
  }

  /** Schedules a commit. `bytes` is the size of the messages that have just been sealed. */
  sealed(bytes: number): void {
    this.#pendingBytes += bytes;
    if (this.#scheduled || this.#writing || this.#broken) return;
    this.#scheduled = true;
    if (this.durable) setImmediate(() => this.#commit());
    else setTimeout(() => this.#commit(), RELAXED_MS).unref();
  }

  /**
   * Hands the last commit to the daemon as the process exits, without waiting for an earlier one. The daemon writes
   * them in order.
   */
  commitNow(): void {
    this.#writing = false;
    this.#commit();
  }

  get #dirty(): boolean {
    for (const transaction of this.#transactions.values()) if (transaction.dirty) return true;
    return false;
  }

  #commit(): void {
    this.#scheduled = false;
    if (this.#writing || this.#broken || !this.#dirty) return;
    this.#writing = true;
    this.#write().then(
      () => {
        this.#writing = false;
        if (this.#dirty) this.sealed(0);
        this.commits++;
        this.#events.committed();
      },
      (error) => {
        this.#broken = true;
        this.#events.failed(error);
      },
    );
  }

  async #write(): Promise<void> {
    if (this.#wholeCost === 0) this.#undelivered.push({ seq: EARLIER_ATTEMPTS, marks: this.#inherited() });
    const whole = this.#cost >= Math.max(MIN_COMPACT_COST, 2 * this.#wholeCost);
    // Old commits are purged with each whole one, and also once earlier attempts' messages are delivered. Without
    // that, a crash loop would never purge, since each of its attempts writes only one whole commit.
    const purges =
      whole || (this.#undelivered[0]?.seq === EARLIER_ATTEMPTS && !isUndelivered(this.#undelivered[0]));
    const captures = [...this.#transactions]
      .filter(([, { dirty }]) => purges || dirty)
      .map(([id, transaction]) => [id, transaction.capture(whole)] as const);
    const commit: Commit = {
      version: COMMIT_VERSION,
      whole,
      units: new Map(captures.map(([id, capture]) => [id, capture.commit])),
    };
    const { buffer, byteOffset, length } = serialize(commit);
    const bytes = Buffer.from(buffer, byteOffset, length);
    const pendingBytes = this.#pendingBytes;
    if (whole) [this.#cost, this.#wholeCost] = [0, bytes.length];
    else this.#cost += bytes.length + COMMIT_COST;

    const purgeBefore = purges ? this.#oldestNeeded(whole) : undefined;
    const parts: Promise<number>[] = [];
    for (let at = 0; at < bytes.length; at += PART_BYTES) {
      const last = at + PART_BYTES >= bytes.length;
      const data = bytes.toString("base64", at, Math.min(at + PART_BYTES, bytes.length));
      parts.push(
        this.#daemon.call(
          "ledgerAppend",
          { data, first: at === 0, last, purgeBefore: last ? purgeBefore : undefined },
          this.durable,
        ),
      );
    }
    const [seq = 0] = await Promise.all(parts);
    if (whole) this.#wholeSeq = seq;
    const marks = captures.flatMap(([, capture]) => [...capture.marks]);
    if (marks.length > 0) this.#undelivered.push({ seq, marks });
    this.#pendingBytes -= pendingBytes;
    for (const [, capture] of captures) capture.confirm();
  }

  /** A whole commit makes all before it needless, except those with messages that a reader may still need. */
  #oldestNeeded(writingWhole: boolean): number {
    this.#undelivered = this.#undelivered.filter(isUndelivered);
    const wholeSeq = writingWhole ? Number.MAX_SAFE_INTEGER : this.#wholeSeq;
    return Math.min(this.#undelivered[0]?.seq ?? wholeSeq, wholeSeq);
  }

  /** Earlier attempts' messages are somewhere before this attempt's first commit. */
  #inherited(): [StagingSender, number][] {
    const consumers = [...this.#transactions.values()].flatMap(({ outlets }) =>
      outlets.flatMap((outlet) => outlet.consumers),
    );
    return consumers.map(({ sender, cursor }) => [sender, cursor.counts.sent]);
  }
}
