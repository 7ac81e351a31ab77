/**
 * Runs a vertex's or a sink's `process` for several records at once.
 *
 * The calls run in rounds. A round is one event: it takes in further messages as calls end, and is over when all of
 * them have ended. So whenever state is committed or handed over, no call is under way. A round stops taking in
 * messages after a while, which bounds how long a commit, a timer's tick or a handover has to wait.
 */
import { HeadraceError } from "../../../graph/errors.ts";
import type { Arrival, Untyped } from "../../runtime/inputs/events.ts";
import type { OperatorInstance } from "../../runtime/operator-instance.ts";
import { withActivity } from "../../runtime/tracing/author-spans.ts";
import { snapshot } from "./emitter.ts";
import type { RecordFlow } from "./record-context.ts";

const MAX_CONCURRENCY = 4096;
/** A round takes in messages for this many times its slowest call, so that its end idles the slots only briefly. */
const ROUND_CALLS = 8;
const MIN_ROUND_MS = 100;
/** For each slot, this many records may be waiting for their key, or for an earlier result. */
const BACKLOG_PER_SLOT = 8;

export interface ConcurrentHandler {
  process(record: Untyped, context: Untyped): unknown;
  /** Whether what it returns is emitted. */
  transforms: boolean;
  /** Turns a record of a message into what the author gets. It throws if the record does not fit its type. */
  prepare(record: unknown, input: string): unknown;
  concurrency: number;
  ordered: boolean;
}

interface Call {
  message: Arrival;
  record: unknown;
  /** Calls with the same key never overlap. */
  key: string | undefined;
  state: "waiting" | "running" | "ended";
  emitted: [record: unknown, output?: string][];
  failure?: { error: unknown };
}

export function checkConcurrency(concurrency: number): void {
  if (Number.isInteger(concurrency) && concurrency >= 1 && concurrency <= MAX_CONCURRENCY) return;
  throw new HeadraceError("invalid", `"concurrency" is a whole number from 1 to 4,096, not ${concurrency}.`);
}

export class Round {
  readonly #instance: OperatorInstance;
  readonly #flow: RecordFlow;
  readonly #handler: ConcurrentHandler;
  readonly #began = performance.now();
  /** The calls whose results have not been emitted, in the order of their records. */
  #calls: Call[] = [];
  /** For each message, how many of its records have yet to be emitted. */
  readonly #unfinished = new Map<Arrival, number>();
  readonly #busyKeys = new Set<string>();
  #message: Arrival;
  #records: readonly unknown[];
  #position = 0;
  #running = 0;
  #slowestMs = 0;
  #changed = false;
  #wake = (): void => {};

  constructor(instance: OperatorInstance, flow: RecordFlow, handler: ConcurrentHandler, first: Arrival) {
    this.#instance = instance;
    this.#flow = flow;
    this.#handler = handler;
    this.#message = first;
    this.#records = first.payload.records;
  }

  async run(): Promise<void> {
    const { inbox, eventTrace } = this.#instance;
    // Each call runs in the trace of its own message.
    eventTrace.select(undefined);
    inbox.onChange = this.#notify;
    try {
      for (this.#startCalls(); this.#calls.length > 0; this.#startCalls()) {
        if (!this.#changed)
          await new Promise<void>((resolve) => {
            this.#wake = resolve;
          });
        this.#changed = false;
        await this.#emitResults();
      }
    } finally {
      inbox.onChange = undefined;
    }
  }

  readonly #notify = (): void => {
    this.#changed = true;
    this.#wake();
  };

  #startCalls(): void {
    const { concurrency } = this.#handler;
    for (let index = 0; this.#running < concurrency && index < concurrency * BACKLOG_PER_SLOT; index++) {
      const call = this.#calls[index] ?? this.#addCall();
      if (!call) return;
      if (call.state === "waiting" && !(call.key !== undefined && this.#busyKeys.has(call.key)))
        this.#start(call);
    }
  }

  /** Adds the call for the next record, if there is one that this round may take. */
  #addCall(): Call | undefined {
    if (this.#flow.stopped) return undefined;
    while (this.#position === this.#records.length) {
      const isOpen = performance.now() - this.#began < Math.max(MIN_ROUND_MS, ROUND_CALLS * this.#slowestMs);
      // Until the first call has ended, nothing says how long a round should be.
      const next = (isOpen || this.#slowestMs === 0) && this.#instance.inbox.takeAnother();
      if (!next) return undefined;
      [this.#message, this.#records, this.#position] = [next, next.payload.records, 0];
    }
    const [message, records] = [this.#message, this.#records];
    if (this.#position === 0) this.#unfinished.set(message, records.length);
    const call: Call = {
      message,
      record: records[this.#position++],
      key: undefined,
      state: "waiting",
      emitted: [],
    };
    this.#calls.push(call);
    try {
      call.key = this.#keyOf(call);
      call.record = this.#handler.prepare(call.record, message.id);
    } catch (error) {
      [call.state, call.failure] = ["ended", { error }];
      this.#notify();
    }
    return call;
  }

  /** The key by which `partition_by` divides this input: a field or, failing that, one in the metadata. */
  #keyOf({ message, record }: Call): string | undefined {
    const field = this.#flow.partitionedBy(message.id);
    if (field === undefined) return undefined;
    const plain = this.#flow.converter.record(record) as Untyped;
    const key = plain?.[field] ?? message.metadata[field];
    return key instanceof Date ? key.toISOString() : String(key);
  }

  #start(call: Call): void {
    const { process, transforms } = this.#handler;
    const began = performance.now();
    call.state = "running";
    this.#running++;
    if (call.key !== undefined) this.#busyKeys.add(call.key);
    const work = async (): Promise<void> => {
      try {
        const result = await process(call.record, this.#contextFor(call));
        if (transforms && result !== undefined) call.emitted.push([snapshot(result)]);
      } catch (error) {
        call.failure = { error };
      }
      call.state = "ended";
      this.#running--;
      if (call.key !== undefined) this.#busyKeys.delete(call.key);
      this.#slowestMs = Math.max(this.#slowestMs, performance.now() - began, Number.EPSILON);
      this.#notify();
    };
    const { activity } = call.message;
    void (activity ? withActivity(activity, this.#instance.session.tracer, work) : work());
  }

  /** The operator's context, except that `input` is this record's, and what is emitted waits for its turn. */
  #contextFor(call: Call): RecordFlow {
    const emit = (record: unknown, output?: string): Promise<void> | undefined => {
      if (call.state === "ended") return this.#flow.emit(record, output);
      call.emitted.push([snapshot(record), output]);
      return undefined;
    };
    return new Proxy(this.#flow, {
      get(flow, name) {
        if (name === "emit") return emit;
        if (name === "input") return call.message.id;
        const member = Reflect.get(flow, name);
        return typeof member === "function" && name !== "state" ? member.bind(flow) : member;
      },
      set: (flow, name, value) => Reflect.set(flow, name, value),
    });
  }

  async #emitResults(): Promise<void> {
    const flow = this.#flow;
    const { eventTrace } = this.#instance;
    const firstOpen = this.#handler.ordered ? this.#calls.findIndex(({ state }) => state !== "ended") : -1;
    const isDue = ({ state }: Call, index: number): boolean =>
      state === "ended" && (firstOpen < 0 || index < firstOpen);
    const due = this.#calls.filter(isDue);
    this.#calls = this.#calls.filter((call, index) => !isDue(call, index));
    for (const [index, { message, record, emitted, failure }] of due.entries()) {
      eventTrace.select(message.activity);
      flow.input = message.id;
      flow.gather();
      for (const [result, output] of emitted) await flow.emit(result, output);
      if (failure) await flow.reject(record, failure.error);
      // The results of two messages never share one, so that each continues its own trace.
      if (due[index + 1]?.message !== message) await flow.flush();
      const left = (this.#unfinished.get(message) as number) - 1;
      this.#unfinished.set(message, left);
      if (left === 0) eventTrace.endOne(message.activity);
    }
    eventTrace.select(undefined);
  }
}
