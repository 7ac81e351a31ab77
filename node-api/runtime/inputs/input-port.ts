/** One input, as its consumer sees it: messages become events here, and are settled here. */

import { HeadraceError, messageOf } from "../../../graph/errors.ts";
import type { Input } from "../../../graph/graph.ts";
import { defaultQueueSizes, sharedQueueSize } from "../../../graph/queue-sizes.ts";
import { Converter } from "../../../mesh/arrow/rows/convert.ts";
import type { Delivery, Inlet } from "../../../mesh/edge/receive/inlet.ts";
import type { DeadLetterEntry, MessageName } from "../../../mesh/protocol/dead-letters.ts";
import type { BatchCounts, Readings } from "../../../mesh/protocol/readings.ts";
import { monotonic } from "../../../mesh/system/clock.ts";
import type { Activity, Reported } from "../../../mesh/telemetry/tracer.ts";
import { RecordBlame } from "../record-blame.ts";
import type { SessionContext } from "../session-context.ts";
import type { EventTrace } from "../tracing/event-trace.ts";
import { InputMeter } from "../tracing/input-meter.ts";
import { Arrival, type NodeEvent } from "./events.ts";
import { InputTimeout } from "./input-timeout.ts";

export interface PortOptions {
  /** The input's name, as its consumer knows it. */
  name: string;
  input: Input;
  inlet: Inlet;
  deadlineMs: number | undefined;
  /** Called when the input has an event that no message brought, such as a timeout. */
  wake(): void;
  /** Whether the consumer handles the records of a message one at a time. */
  takesRecords(): boolean;
  /** Whether the journeys of its messages end with this consumer. */
  isLast(): boolean;
  /** For an input that carries queries. Undefined skips the message. */
  toQuery?(arrival: Arrival): NodeEvent | undefined;
}

/** After a crash, redelivered messages go alone for at least this long. It covers the work that the crash undid. */
const ALONE_MS = 1000;

export class InputPort {
  /** The input's id in the graph. */
  readonly id: string;
  readonly name: string;
  readonly inlet: Inlet;
  readonly silence: InputTimeout | undefined;
  /** The message that is being handled, if a crash could be blamed on it. */
  handling: MessageName | undefined;
  /** Whether other messages may be handled together with the current one. */
  shared = false;
  readonly #session: SessionContext;
  readonly #options: PortOptions;
  readonly #converter: Converter;
  readonly #meter: InputMeter;
  #missed = 0;
  /** How many more redelivered messages go alone, and when the first of them was taken. */
  #aloneLeft = 0;
  #aloneSince: number | undefined;
  /** How many records the current message delivers. */
  #records = 0;
  /** Set while the current message is the retry of a dead letter. */
  #retry: DeadLetterEntry | undefined;

  constructor(session: SessionContext, options: PortOptions) {
    this.id = options.input.id;
    this.name = options.name;
    this.inlet = options.inlet;
    this.#session = session;
    this.#options = options;
    const warn = (text: string): void => session.reporter.log("warn", text);
    this.#converter = new Converter({ warn });
    const { timeoutMs, budgetMs } = options.input;
    this.#meter = new InputMeter(
      options.inlet,
      { budgetMs, isLast: options.isLast, warn },
      session.tailSampler,
    );
    this.silence = timeoutMs === undefined ? undefined : new InputTimeout(this.name, timeoutMs, options.wake);
  }

  /** Whether it has a message to hand out. */
  get ready(): boolean {
    if (this.#hasRetry) return true;
    const next = this.inlet.peek();
    return next !== undefined && !this.#session.letters.withholds(next);
  }

  /** Whether taking a message is all that there is to it: none is asked for, answered or timed. */
  get plain(): boolean {
    const { toQuery, deadlineMs } = this.#options;
    return !this.inlet.spec.pull && !toQuery && deadlineMs === undefined && !this.silence;
  }

  /**
   * The next message, if it may be handled together with others. One that may have crashed an earlier attempt goes
   * alone, so that a crash can be blamed on it.
   */
  get batchableHead(): Delivery | undefined {
    const next = this.#options.toQuery || this.#hasRetry ? undefined : this.inlet.peek();
    return next && !this.#isSuspect(next) ? next : undefined;
  }

  /** First come, first served; but a cycle that is backing up goes ahead, so that it takes in no more work. */
  precedes(other: InputPort): boolean {
    if (this.#crowded !== other.#crowded) return this.#crowded;
    return this.#order < other.#order;
  }

  /** Without a delivery, there is nothing to finish. `reported` is for a message that a program has taken already. */
  take(eventTrace: EventTrace, reported?: Reported): { event?: NodeEvent; delivery?: Delivery } {
    const { tracer, reporter, letters } = this.#session;
    const now = reported?.at ?? tracer.clock.now();
    const delivery = (reported ? undefined : this.#takeRetry(now)) ?? (this.inlet.take(now) as Delivery);
    const { message } = delivery;
    const { lossy } = this.inlet.spec;
    if (!this.#retry) this.silence?.hear();
    if (!this.#retry && letters.isSetAside(delivery)) {
      this.#settle(delivery, false);
      return {};
    }
    const arrival = new Arrival(this.name, message.body, delivery, this.#converter);
    const problem = arrival.payload.check() ?? (message.envelope.metadata && checkMetadata(arrival));
    if (problem) {
      this.#settle(delivery, false);
      reporter.malformed();
      const error = new HeadraceError("invalid", `On input "${this.name}", ${problem}`);
      return { event: { type: "error", id: this.name, error } };
    }
    const event = this.#options.toQuery ? this.#options.toQuery(arrival) : arrival;
    this.#records = arrival.payload.recordCount;
    // A lossy input drops messages while this one is handled, and they settle in order.
    if (!event || (lossy && !this.#retry)) this.#settle(delivery, event !== undefined);
    if (!event) return {};
    // Only a message that would come again can be set aside.
    if (this.#retry || (!lossy && this.#session.ledger.restartable)) {
      this.handling = this.#nameOf(arrival, delivery);
      letters.begin(this.handling, this.#retry !== undefined || letters.isSuspicious(delivery));
    }
    this.shared = !this.#retry && !this.#options.toQuery && !this.#isSuspect(delivery);
    if (!this.shared)
      [this.#aloneLeft, this.#aloneSince] = [this.#aloneLeft - 1, this.#aloneSince ?? monotonic()];
    // A dead letter's journey ended when it was set aside.
    arrival.activity = tracer.beginProcess(this.#retry ? this.inlet : this.#meter, delivery, now, reported);
    eventTrace.begin(arrival.activity);
    return { event, delivery };
  }

  /** Takes the next message while an earlier one is still being handled. Undefined if it must wait for its own turn. */
  takeAnother(): Arrival | undefined {
    const delivery = this.batchableHead;
    if (!delivery) return undefined;
    const arrival = new Arrival(this.name, delivery.message.body, delivery, this.#converter);
    if (arrival.payload.check() ?? checkMetadata(arrival)) return undefined;
    const { tracer } = this.#session;
    const now = tracer.clock.now();
    this.inlet.take(now);
    this.silence?.hear();
    if (this.inlet.spec.lossy) delivery.receiver.settle(delivery.message, true, arrival.payload.recordCount);
    arrival.activity = tracer.beginProcess(this.#meter, delivery, now);
    return arrival;
  }

  /** From now on a crash is not blamed on the current message. */
  clearBlame(): void {
    if (this.handling) this.#session.letters.end(this.handling);
    this.handling = undefined;
  }

  /** Like `finish`, for a message from `takeAnother`. */
  finishAnother({ delivery, payload, activity }: Arrival): NodeEvent | undefined {
    if (!delivery) return undefined;
    if (!this.inlet.spec.lossy) delivery.receiver.settle(delivery.message, true, payload.recordCount);
    return this.#checkDeadline(delivery, activity);
  }

  /** Makes room for a consumer that works on up to this many messages: a default queue grows to hold them. */
  expect(size: number): void {
    if (this.#aloneSince === undefined) this.#aloneLeft = size;
    const { policy, queueSize } = this.#options.input;
    const isDefault = queueSize === defaultQueueSizes.backpressure || queueSize === sharedQueueSize;
    if (policy === "backpressure" && isDefault) this.inlet.widenQueue(size);
  }

  /** Settles a message. Returns a `deadline-missed` event if it was late. */
  finish({
    delivery,
    activity,
  }: {
    delivery: Delivery;
    activity: Activity | undefined;
  }): NodeEvent | undefined {
    this.clearBlame();
    if (this.#retry || !this.inlet.spec.lossy) this.#settle(delivery, true);
    return this.#checkDeadline(delivery, activity);
  }

  #isSuspect(delivery: Delivery): boolean {
    const { letters } = this.#session;
    if (letters.setAsideIn(delivery) !== undefined) return true;
    if (!letters.isSuspicious(delivery)) return false;
    // A long queue is redelivered whole, but only its first messages can have been reached before the crash.
    return this.#aloneLeft > 0 || this.#aloneSince === undefined || monotonic() - this.#aloneSince < ALONE_MS;
  }

  #checkDeadline(delivery: Delivery, activity: Activity | undefined): NodeEvent | undefined {
    const { deadlineMs } = this.#options;
    const lateMs = deadlineMs === undefined ? 0 : monotonic() - delivery.queuedAt - deadlineMs;
    if (lateMs <= 0) return undefined;
    this.#missed++;
    if (activity) this.#session.tailSampler?.offer(activity, "deadline", lateMs);
    return { type: "deadline-missed", id: this.name, lateMs };
  }

  /** The event that announces the close, if there is one. A queryable is not told that a client has ended. */
  closing(): NodeEvent | undefined {
    return this.#options.toQuery ? undefined : { type: "input-closed", id: this.name };
  }

  askIfAutomatic(): void {
    if (this.inlet.spec.pull && !this.#options.input.manual) this.inlet.request(1, "unless asked");
  }

  measure(readings: Readings, idleMs: number, batches: BatchCounts | undefined): void {
    this.inlet.measure(readings, { idleMs, missedDeadlines: this.#missed, batches, ...this.#meter.readings });
  }

  /**
   * Names what a crash would be blamed on. If that can be narrowed to one record, the arrival gets a `RecordBlame`.
   */
  #nameOf(arrival: Arrival, delivery: Delivery): MessageName {
    const { letters } = this.#session;
    const { stream = delivery.origin.key, record } = this.#retry ?? {};
    const name = { input: this.id, stream, seq: delivery.message.seq, records: this.#records, record };
    if (this.#retry || this.#records < 2 || this.#options.toQuery || !this.#options.takesRecords())
      return name;
    arrival.blame = new RecordBlame(name, letters.setAsideIn(delivery), (renamed) => {
      if (!this.handling) return;
      letters.rename(this.handling, renamed);
      this.handling = renamed;
    });
    this.#records -= arrival.blame.setAside.size;
    return arrival.blame.whole;
  }

  /** A retried dead letter is treated as a message of the input's latest stream, so there must be one. */
  get #hasRetry(): boolean {
    return this.#session.letters.hasRetry(this.id) && this.inlet.streams.length > 0;
  }

  get #order(): number {
    return this.#hasRetry ? -1 : (this.inlet.peek() as Delivery).order;
  }

  #takeRetry(now: number): Delivery | undefined {
    const retry = this.#hasRetry && this.#session.letters.takeRetry(this.id);
    if (!retry) return undefined;
    this.#retry = retry.letter;
    const origin = this.inlet.streams.at(-1) as Delivery["origin"];
    return {
      message: retry.message,
      arrivedAt: now,
      queuedAt: monotonic(),
      order: -1,
      origin,
      receiver: origin.receiver,
    };
  }

  /** A dead letter's place in its stream was settled when it was set aside. */
  #settle({ receiver, message }: Delivery, delivered: boolean): void {
    if (this.#retry) this.#session.letters.finishRetry(this.#retry);
    else receiver.settle(message, delivered, this.#records);
    this.#retry = undefined;
  }

  get #crowded(): boolean {
    const { spec, depth } = this.inlet;
    return spec.cyclic && !spec.lossy && depth * 2 > spec.queueSize;
  }
}

function checkMetadata(event: Arrival): string | undefined {
  try {
    return event.metadata && undefined;
  } catch (error) {
    return messageOf(error);
  }
}
