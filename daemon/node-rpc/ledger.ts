/**
 * Writes one attempt's commits to the hub, in order, and reads back what earlier attempts left.
 *
 * Every write names the entry that it must follow. An attempt begins by writing a fence, so from then on no earlier
 * attempt can write, even one that is only cut off and believes that it still runs.
 */
import { HeadraceError } from "../../graph/errors.ts";
import type { Hub } from "../../mesh/hub/hub.ts";
import type { LedgerEntry, Ledgers } from "../../mesh/hub/ledgers.ts";
import type { Setup } from "../../mesh/protocol/node.ts";
import type { AnswerOf, RequestOf } from "../../mesh/protocol/node-calls.ts";
import { subjects } from "../../mesh/protocol/subjects.ts";
import type { HubStorage } from "../cluster/hub-storage.ts";

const PAGE_BYTES = 2 * 2 ** 20;
const FENCE = { number: 0, first: false, last: false, data: new Uint8Array(0) };

const opened = new WeakMap<Hub, Promise<Ledgers>>();

export class LedgerWriter {
  readonly #storage: HubStorage;
  readonly #setup: Setup;
  readonly #subject: string;
  readonly #abandoned = new AbortController();
  #turn: Promise<unknown> = Promise.resolve();
  #lastSeq: number | undefined;
  /** Where the latest commit begins. */
  #commitSeq = 0;
  #written = 0;

  constructor(storage: HubStorage, setup: Setup) {
    this.#storage = storage;
    this.#setup = setup;
    this.#subject = subjects.ledger(setup.dataflow.id, setup.node.id, setup.replica, setup.since);
  }

  /** Its own ledger, or a parent's. An empty page is the end. */
  read({ parent, from }: RequestOf<"ledgerRead">): Promise<AnswerOf<"ledgerRead">> {
    const { dataflow, node } = this.#setup;
    const subject = parent
      ? subjects.ledger(dataflow.id, node.id, parent.replica, parent.since)
      : this.#subject;
    return this.#inTurn(async () => {
      const page: AnswerOf<"ledgerRead"> = [];
      for (let [seq, bytes] = [from, 0]; bytes < PAGE_BYTES; ) {
        const entry = await this.#use((ledgers) => ledgers.next(subject, seq));
        if (!entry) break;
        page.push({
          seq: entry.seq,
          first: entry.first,
          last: entry.last,
          data: Buffer.from(entry.data).toString("base64"),
        });
        [seq, bytes] = [entry.seq + 1, bytes + entry.data.length + 100];
      }
      return page;
    });
  }

  /**
   * Resolves to the entry's sequence number once it is stored. If the hub is away, it waits for as long as the
   * attempt lasts.
   */
  append({ data, first, last, purgeBefore }: RequestOf<"ledgerAppend">): Promise<number> {
    return this.#inTurn(async () => {
      const entry = {
        epoch: this.#setup.epoch,
        number: ++this.#written,
        first,
        last,
        data: Buffer.from(data, "base64"),
      };
      const seq = await this.#write(entry, this.#lastSeq as number);
      if (seq === undefined) throw fenced();
      this.#lastSeq = seq;
      if (first) this.#commitSeq = seq;
      if (purgeBefore)
        await this.#use((ledgers) => ledgers.purge(this.#subject, Math.min(purgeBefore, this.#commitSeq)));
      return seq;
    });
  }

  /** Gives the writes that are under way a little while, since the next attempt would refuse them. */
  async close(limitMs: number): Promise<void> {
    const limit = setTimeout(() => this.#abandoned.abort(), limitMs);
    await Promise.race([
      this.#turn.catch(() => {}),
      new Promise((resolve) => this.#abandoned.signal.addEventListener("abort", resolve)),
    ]);
    clearTimeout(limit);
  }

  /** After a failure every later step fails too, so that a ledger has no holes. */
  #inTurn<T>(step: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(async () => {
      this.#lastSeq ??= await this.#fence();
      return step();
    });
    this.#turn = result;
    return result;
  }

  async #fence(): Promise<number> {
    for (;;) {
      const last = await this.#use((ledgers) => ledgers.last(this.#subject));
      if (last && last.epoch > this.#setup.epoch) throw fenced();
      const seq = await this.#write({ ...FENCE, epoch: this.#setup.epoch }, last?.seq ?? 0);
      if (seq !== undefined) return seq;
    }
  }

  /** A try whose answer was lost may have been stored. The ledger's last entry then says so. */
  #write(entry: LedgerEntry, after: number): Promise<number | undefined> {
    return this.#use(async (ledgers) => {
      const seq = await ledgers.append(this.#subject, entry, after);
      if (seq !== undefined) return seq;
      const last = await ledgers.last(this.#subject);
      // In a replicated stream, a write is also refused while an earlier try is still being stored.
      if ((last?.seq ?? 0) === after)
        throw new HeadraceError("unreachable", "The hub is still storing an earlier try.");
      return last?.epoch === entry.epoch && last.number === entry.number ? last.seq : undefined;
    });
  }

  #use<T>(work: (ledgers: Ledgers) => Promise<T>): Promise<T> {
    const timeouts = { timeoutMs: Number.POSITIVE_INFINITY, signal: this.#abandoned.signal };
    return this.#storage.use(async (hub) => {
      if (!opened.has(hub)) opened.set(hub, hub.ledgers());
      return work(await (opened.get(hub) as Promise<Ledgers>));
    }, timeouts);
  }
}

function fenced(): HeadraceError {
  return new HeadraceError("conflict", "A later attempt of this node has taken over its state.");
}
