/** Gives the records of a message to a vertex or a sink: one at a time, in batches, or concurrently. */
import { HeadraceError } from "../../../graph/errors.ts";
import { type BatchOptions, batchingOf } from "../../runtime/inputs/batching.ts";
import type { Arrival, Untyped } from "../../runtime/inputs/events.ts";
import { conform, type Schema } from "../../runtime/operator-host/schema.ts";
import type { OperatorInstance } from "../../runtime/operator-instance.ts";
import type { RecordBlame } from "../../runtime/record-blame.ts";
import { BatchedProcessor, callBatch } from "./batched.ts";
import { checkConcurrency, Round } from "./concurrent.ts";
import { RecordFailure, type RecordFlow } from "./record-context.ts";

export interface ProcessOptions {
  mode?: string;
  batch?: BatchOptions;
  concurrency?: number;
  ordered?: boolean;
  process?(record: Untyped, context: Untyped): unknown;
  processBatch?(records: Untyped[], context: Untyped): unknown;
}

export interface Processor {
  message(arrival: Arrival): Promise<void>;
  /** An item of an iterable that was given to `merge`. */
  external(record: unknown): Promise<void>;
}

interface RecordHandler {
  process(record: Untyped, context: Untyped): unknown;
  transforms: boolean;
  keepsTypes: boolean;
}

export function checkCallbacks({ process, processBatch, batch, concurrency = 1 }: ProcessOptions): void {
  const refuse = (message: string): never => {
    throw new HeadraceError("invalid", message);
  };
  if (typeof (process ?? processBatch) !== "function")
    refuse('A vertex or sink needs a "process" function, or "processBatch".');
  if (process && (processBatch || batch)) refuse('For batches, give "processBatch" in place of "process".');
  checkConcurrency(concurrency);
  if (processBatch && concurrency > 1)
    refuse('"concurrency" is for "process". To run several batches at once, give the node "replicas".');
  if (batch) batchingOf(batch, "records");
}

export function processorOf(
  instance: OperatorInstance,
  flow: RecordFlow,
  options: ProcessOptions,
  typeOf: (input: string) => Schema | undefined,
  keepsTypes: boolean,
): Processor {
  const { batch = {}, concurrency = 1, ordered = true } = options;
  const transforms = options.mode === "transform";
  const prepare = (given: unknown, input: string): unknown => {
    const [record, type] = [keepsTypes ? given : flow.converter.record(given), typeOf(input)];
    return type ? conform(type, record, "a record") : record;
  };
  let process = options.process?.bind(options) as RecordHandler["process"];
  let together: Processor["message"] | undefined;
  if (options.processBatch) {
    const handler = { processBatch: options.processBatch.bind(options), transforms, prepare };
    const batched = new BatchedProcessor(instance, flow, handler, batchingOf(batch, "records"));
    together = (arrival) => batched.process(arrival);
    process = async (record, context) => {
      const [result] = await callBatch(handler, [record], context);
      if (result instanceof Error) throw result;
      return result;
    };
  } else if (concurrency > 1) {
    const handler = { process, transforms, prepare, concurrency, ordered };
    // A round ends when its inputs' credit runs out, so that should last for many calls.
    instance.inbox.expect(8 * concurrency);
    together = (arrival) => new Round(instance, flow, handler, arrival).run();
  }
  const handler = { process, transforms, keepsTypes };
  return {
    // A message that has crashed the node goes one record at a time, to find the one at fault.
    message: (arrival) =>
      together && !arrival.blame?.narrowed
        ? together(arrival)
        : processAll(arrival.payload.records, flow, handler, typeOf(arrival.id), arrival.blame),
    external: (record) => processAll([record], flow, handler, undefined),
  };
}

/** It awaits only where a callback or an edge requires it, since an await costs more than most records do. */
async function processAll(
  records: readonly unknown[],
  flow: RecordFlow,
  { process, transforms, keepsTypes }: RecordHandler,
  type: Schema | undefined,
  blame?: RecordBlame,
): Promise<void> {
  if (records.length > 1) flow.gather();
  for (let position = 0; position < records.length; position++) {
    if (blame?.narrowed) {
      if (blame.setAside.has(position)) continue;
      blame.begin(position);
    }
    let record = records[position];
    let wait: Promise<void> | undefined;
    try {
      if (!keepsTypes) record = flow.converter.record(record);
      let result = process(type ? conform(type, record, "a record") : record, flow);
      // A database client's query may be no Promise, and run only when it is awaited.
      if (typeof (result as PromiseLike<unknown> | undefined)?.then === "function") result = await result;
      if (transforms && result !== undefined) wait = flow.emit(result);
    } catch (error) {
      // A `RecordFailure` may be that of an earlier record, which was sent only now.
      if (!flow.catchesFailures && !(error instanceof RecordFailure)) blame?.begin(position);
      wait = flow.reject(record, error);
    }
    if (wait) await wait;
    if (blame?.narrowed) await flow.flush();
    if (flow.stopped) break;
  }
  blame?.end();
}
