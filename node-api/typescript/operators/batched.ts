/** Runs a vertex's or a sink's `processBatch` on the records that are waiting. */
import { messageOf } from "../../../graph/errors.ts";
import type { Batching } from "../../runtime/inputs/batching.ts";
import type { Arrival, Untyped } from "../../runtime/inputs/events.ts";
import type { OperatorInstance } from "../../runtime/operator-instance.ts";
import { RecordFailure, type RecordFlow } from "./record-context.ts";

export interface BatchHandler {
  processBatch(records: Untyped[], context: Untyped): unknown;
  /** Whether what it returns is emitted. */
  transforms: boolean;
  /** Turns a record of a message into what the author gets. It throws if the record does not fit its type. */
  prepare(record: unknown, input: string): unknown;
}

interface Item {
  message: Arrival;
  record: unknown;
  result?: unknown;
  failure?: { error: unknown };
}

export class BatchedProcessor {
  readonly #instance: OperatorInstance;
  readonly #flow: RecordFlow;
  readonly #handler: BatchHandler;
  readonly #size: number;
  #warned = false;

  constructor(instance: OperatorInstance, flow: RecordFlow, handler: BatchHandler, batching: Batching) {
    this.#instance = instance;
    this.#flow = flow;
    this.#handler = handler;
    this.#size = batching.size;
    instance.inbox.setBatching(batching);
  }

  /** Handles this message, and as many of those behind it as it takes to fill a batch. */
  async process(first: Arrival): Promise<void> {
    const { inbox } = this.#instance;
    const items = this.#itemsOf(first);
    while (items.length < this.#size) {
      const message = inbox.takeAnother("same input");
      if (!message) break;
      for (const item of this.#itemsOf(message)) items.push(item);
    }
    for (let start = 0; start < items.length && !this.#flow.stopped; start += this.#size) {
      const batch = items.slice(start, start + this.#size);
      const sound = batch.filter(({ failure }) => !failure);
      if (sound.length > 0) {
        inbox.countBatch(sound.length);
        await this.#call(sound);
      }
      await this.#emit(batch);
    }
  }

  #itemsOf(message: Arrival): Item[] {
    return Array.from(message.payload.records, (record) => {
      try {
        return { message, record: this.#handler.prepare(record, message.id) };
      } catch (error) {
        return { message, record, failure: { error } };
      }
    });
  }

  /** Gives each item its result or its failure. */
  async #call(items: Item[]): Promise<void> {
    const flow = this.#flow;
    const emitted = flow.emitted;
    this.#instance.eventTrace.select(items[0]?.message.activity);
    try {
      const records = items.map(({ record }) => record);
      const results = await callBatch(this.#handler, records, flow);
      for (const [index, item] of items.entries()) {
        const result = results[index];
        if (result instanceof Error) item.failure = { error: result };
        else item.result = result;
      }
    } catch (error) {
      if (error instanceof RecordFailure || (items.length > 1 && !flow.catchesFailures)) throw error;
      // Calling again would emit the same records twice.
      if (items.length === 1 || flow.emitted > emitted) for (const item of items) item.failure = { error };
      else await this.#callForEach(items, error);
    }
  }

  async #callForEach(items: Item[], error: unknown): Promise<void> {
    if (!this.#warned)
      this.#flow.log.warn(
        `"processBatch" threw for a batch of ${items.length}, so it is called again for each record alone. ` +
          `Whatever it had changed before it threw is changed twice. The error: ${messageOf(error)}`,
      );
    this.#warned = true;
    for (const item of items) await this.#call([item]);
  }

  /** The results of each message leave as a message of their own, which continues that one's trace. */
  async #emit(items: Item[]): Promise<void> {
    const flow = this.#flow;
    let current: Arrival | undefined;
    for (const { message, record, result, failure } of items) {
      if (message !== current) {
        await flow.flush();
        current = message;
        this.#instance.eventTrace.select(message.activity);
        flow.gather();
      }
      if (failure) await flow.reject(record, failure.error);
      else if (result !== undefined) await flow.emit(result);
    }
    await flow.flush();
  }
}

/** Returns a result for each record, or none at all if results are not emitted. */
export async function callBatch(
  handler: BatchHandler,
  records: unknown[],
  context: unknown,
): Promise<unknown[]> {
  const count = records.length;
  const results = await handler.processBatch(records, context);
  if (!handler.transforms) return [];
  if (Array.isArray(results) && results.length === count) return results;
  const given = Array.isArray(results) ? `an array of ${results.length}` : "no array";
  throw new RecordFailure(
    "invalid",
    `"processBatch" was given ${count} records, and returned ${given}. Return one result for each, or undefined in its place.`,
  );
}
