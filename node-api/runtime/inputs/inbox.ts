/** Merges inputs, feeds and the stop into one stream of events, and settles each when its consumer is finished. */

import { HeadraceError } from "../../../graph/errors.ts";
import { readsOf } from "../../../mesh/edge/context.ts";
import type { Delivery } from "../../../mesh/edge/receive/inlet.ts";
import type { MessageName } from "../../../mesh/protocol/dead-letters.ts";
import type { BatchCounts } from "../../../mesh/protocol/readings.ts";
import { monotonic } from "../../../mesh/system/clock.ts";
import { Stopwatch } from "../../../mesh/telemetry/stopwatch.ts";
import type { Activity, Reported } from "../../../mesh/telemetry/tracer.ts";
import type { SessionContext } from "../session-context.ts";
import type { EventTrace } from "../tracing/event-trace.ts";
import { catchUp, noteTurn, overdueMs } from "../yield-turn.ts";
import { type Batching, FurtherMessages, fillDeadline } from "./batching.ts";
import type { Arrival, NodeEvent } from "./events.ts";
import { External, type Feed, Timer } from "./feeds.ts";
import type { InputPort } from "./input-port.ts";

/** What an inbox needs from the rest of its operator instance. */
export interface Downstream {
  /** `unasked` while outputs are pulled and nobody has asked; `over` once nobody ever will. */
  demand(): "wanted" | "unasked" | "over";
  /** Called when the consumer takes events again. */
  reading(): void;
  /** Called when the consumer has finished an event. */
  finished(): void;
  /** Whether so much of what it has sent is still on its way that it may not take another event. */
  overdrawn(): boolean;
  /** Called when the consumer will take no more events. */
  ended(): void;
}

const hasClosed = ({ inlet }: InputPort): boolean => inlet.closed;
const isDue = ({ due }: Feed): boolean => due;

export class Inbox {
  readonly idle = new Stopwatch();
  /** Rises with each event that is handed out. */
  taken = 0;
  quitting = false;
  /** Whether an event has been handed out, and is not finished. */
  busy = false;
  /** Whether its inputs go on in the node's next generation, so that their closing is not the end. */
  retiring = false;
  /** Whether it is about to hand over, and so takes only what other operators of this process have sent. */
  frozen = false;
  /** Absent until the consumer has taken a batch. */
  batches: BatchCounts | undefined;
  /** Called when an event may have come. It is for a consumer that does not wait in `next`. */
  onChange: (() => void) | undefined;
  /** The inputs whose close has been handled, in this attempt or an earlier one. */
  readonly #closed: Set<string>;
  #closing: string | undefined;
  readonly #session: SessionContext;
  readonly #eventTrace: EventTrace;
  readonly #downstream: Downstream;
  readonly #ports: InputPort[] = [];
  /** The inputs whose close has not been announced. */
  #open: InputPort[] = [];
  readonly #feeds: Feed[] = [];
  readonly #notices: NodeEvent[] = [];
  #current: { port: InputPort; delivery: Delivery; activity: Activity | undefined } | undefined;
  /** The messages that are handled, and finished, together with the current one. */
  readonly #further = new FurtherMessages();
  #batching: Batching | undefined;
  /** Until when the waiting messages are left to fill a batch, on the monotonic clock. */
  #fillDeadline = 0;
  #waiters: (() => void)[] = [];
  #fedLast = false;
  #started = false;
  #stopping: "draining" | "now" | undefined;
  #ended = false;

  constructor(session: SessionContext, eventTrace: EventTrace, downstream: Downstream, closed: Set<string>) {
    this.#closed = closed;
    this.#session = session;
    this.#eventTrace = eventTrace;
    this.#downstream = downstream;
  }

  get ended(): boolean {
    return this.#ended;
  }

  /** Whether it had inputs, and all of them have closed. */
  get complete(): boolean {
    return this.#ports.length > 0 && this.#open.length === 0;
  }

  /** Whether other processes have nothing more for this generation. */
  get drained(): boolean {
    return this.#ended || this.#open.every(({ inlet }) => inlet.spec.local || inlet.drained);
  }

  /** Whether the consumer is waiting for an event. */
  get waiting(): boolean {
    return this.#waiters.length > 0;
  }

  /** The message that is being handled, if a crash could be blamed on it. */
  get handling(): MessageName | undefined {
    return this.#current?.port.handling;
  }

  /** Whether an event could be handed out now. */
  get pending(): boolean {
    if (this.#ended || this.frozen || this.#downstream.overdrawn()) return false;
    return this.#open.some(({ ready }) => ready) || this.#feeds.some(({ due }) => due);
  }

  get ports(): readonly InputPort[] {
    return this.#ports;
  }

  /** Whether the next event can only be a message, as things stand. */
  get hasOnlyMessages(): boolean {
    if (this.#ended || this.quitting || this.frozen || this.retiring || this.#stopping) return false;
    if (this.#notices.length > 0 || this.#feeds.some(isDue) || this.#open.length === 0) return false;
    return !this.#open.some((port) => hasClosed(port) || port.silence?.due);
  }

  /** Whether the current event is a tick, or a message of a plain input. */
  get isPlainEvent(): boolean {
    return this.#current?.port.plain ?? true;
  }

  /** Goes on to that input's next message, which a program has taken by itself. */
  advance(port: InputPort, reported: Reported): void {
    if (this.#ended) return;
    this.idle.stop(this.#session.tracer.clock.now() - reported.at);
    this.#take(port, reported);
    this.taken++;
  }

  /** The program finished its event `at` that time, and has since waited for messages by itself. */
  waitElsewhere(at: number): void {
    this.finish(at);
    this.idle.start(this.#session.tracer.clock.now() - at);
  }

  setBatching(batching: Batching | undefined): void {
    this.#batching = batching;
    if (batching) this.expect(2 * batching.size);
  }

  /** Tells the inputs that the consumer may work on this many messages. */
  expect(size: number): void {
    for (const port of this.#ports) port.expect(size);
  }

  /**
   * Adds the next waiting message to the current event, unless it has to be handled alone. A crash is then blamed on
   * none of them: the next attempt takes each by itself, and so finds the one at fault.
   */
  takeAnother(only?: "same input"): Arrival | undefined {
    const first = this.#current?.port;
    if (!first?.shared || this.#further.full || this.frozen || this.quitting || this.#stopping === "now")
      return undefined;
    let port: InputPort | undefined;
    for (const other of only ? [first] : this.#open)
      if (other.ready && (!port || other.precedes(port))) port = other;
    const arrival = port?.takeAnother();
    if (!port || !arrival?.activity) return undefined;
    first.clearBlame();
    this.#further.add(port, arrival);
    this.#eventTrace.add(arrival.activity);
    this.taken++;
    return arrival;
  }

  /** Returns the batch that begins with the current event. A timer's tick is a batch of its own. */
  fillBatch(first: Arrival): Arrival[] {
    const batch = [first];
    while (batch.length < (this.#batching?.size ?? 1)) {
      const next = this.takeAnother();
      if (!next) break;
      batch.push(next);
    }
    if (first.delivery) this.countBatch(batch.length);
    return batch;
  }

  /** Has the following sends continue the trace of one message of the current batch. */
  continueFrom(cause: Arrival | undefined): void {
    const isFirst = cause?.delivery === this.#current?.delivery;
    if (!cause || !(isFirst || this.#further.has(cause)))
      throw new HeadraceError("invalid", 'The "cause" of a send must be an event of the current batch.');
    if (this.#further.count > 0) this.#eventTrace.select(cause.activity);
  }

  countBatch(size: number): void {
    const { count = 0, items = 0 } = this.batches ?? {};
    this.batches = { count: count + 1, items: items + size };
  }

  addPort(port: InputPort): void {
    this.#ports.push(port);
    if (!this.#closed.has(port.id)) this.#open.push(port);
  }

  addTimer(id: string, periodMs: number): void {
    this.#feeds.push(new Timer(id, periodMs, this.wake));
  }

  merge(id: string, source: AsyncIterable<unknown>): void {
    const feed = new External(id, source, this.wake);
    this.#feeds.push(feed);
    if (this.#ended) feed.stop();
    else if (this.#started) feed.start();
  }

  start(): void {
    this.#started = true;
    for (const feed of this.#feeds) feed.start();
  }

  /**
   * Finishes the current event, and returns the next: null at the end, undefined if the time runs out or the
   * `caller` goes away.
   */
  async next(
    timeoutMs = Number.POSITIVE_INFINITY,
    caller?: { destroyed: boolean },
  ): Promise<NodeEvent | null | undefined> {
    this.finish();
    const overdue = overdueMs();
    if (overdue > 0)
      await catchUp(
        this.#session.edgeContext,
        this.#ports.map(({ inlet }) => inlet),
        overdue,
      );
    let event = this.#poll();
    const deadline = event === undefined ? performance.now() + timeoutMs : 0;
    while (event === undefined && performance.now() < deadline) {
      const filled = this.#fillDeadline > 0 ? performance.now() + this.#fillDeadline - monotonic() : deadline;
      await this.#changed(Math.min(deadline, filled));
      if (caller?.destroyed) return undefined;
      event = this.#poll();
    }
    if (event) this.taken++;
    this.busy = Boolean(event);
    return event;
  }

  /**
   * Like `next`, but without the cost of a promise. It returns undefined if no event is ready, and `next` must be
   * called.
   */
  nextNow(): NodeEvent | null | undefined {
    if (overdueMs() > 0) return undefined;
    const event = this.#poll();
    if (event) this.taken++;
    this.busy = Boolean(event);
    return event;
  }

  finish(at?: number): void {
    const missed = this.#current?.port.finish(this.#current);
    if (missed) this.#notices.push(missed);
    this.#current = undefined;
    if (this.#further.count > 0) this.#notices.push(...this.#further.finish());
    if (this.#closing !== undefined) this.#closed.add(this.#closing);
    this.#closing = undefined;
    this.#eventTrace.end(undefined, at);
    const wasBusy = this.busy;
    this.busy = false;
    if (wasBusy && !this.#ended) this.#downstream.finished();
  }

  /** The stop follows what upstream nodes have sent, but waits at most `drainMs` for it. */
  stop(drainMs: number): void {
    this.#stopping ??= "draining";
    setTimeout(() => {
      this.#stopping = "now";
      this.wake();
    }, drainMs).unref();
    this.wake();
  }

  readonly fail = (message: string, id?: string): void => {
    this.#notices.push({ type: "error", id, error: new HeadraceError("failed", message) });
    this.wake();
  };

  /** Only the latest value of a parameter waits, so these cannot pile up in a node that takes no events. */
  readonly announceParam = (event: NodeEvent & { type: "param" }): void => {
    const earlier = this.#notices.findIndex((notice) => notice.type === "param" && notice.id === event.id);
    if (earlier >= 0) this.#notices.splice(earlier, 1);
    this.#notices.push(event);
    this.wake();
  };

  /** Ends the events once the current one is finished. */
  endSoon(): void {
    this.quitting = true;
    this.wake();
    this.#session.changed();
  }

  end(): void {
    if (this.#ended) return;
    this.#ended = true;
    for (const feed of this.#feeds) feed.stop();
    this.#downstream.ended();
    this.wake();
  }

  readonly wake = (): void => {
    this.onChange?.();
    if (this.#waiters.length === 0) return;
    const waiters = this.#waiters;
    this.#waiters = [];
    for (const waiter of waiters) waiter();
  };

  #poll(): NodeEvent | null | undefined {
    this.#fillDeadline = 0;
    if (this.#ended) return null;
    this.finish();
    if (this.quitting) {
      this.end();
      return null;
    }
    if (this.#notices.length > 0) return this.#notices.shift();
    if (this.#stopping !== "now" && this.#downstream.overdrawn()) return undefined;
    const handingOver = (this.frozen || this.retiring) && !this.#stopping;
    const closed = handingOver ? undefined : this.#open.find(hasClosed);
    if (closed) {
      this.#closing = closed.id;
      this.#open = this.#open.filter((port) => port !== closed);
      return closed.closing() ?? this.#poll();
    }
    if (!handingOver && this.#isOver()) {
      this.end();
      return this.#stopping ? { type: "stop" } : null;
    }

    let port: InputPort | undefined;
    const frozen = this.frozen && handingOver;
    for (const other of this.#open) {
      const news = frozen ? undefined : other.silence?.news(other.inlet.depth > 0);
      if (news) return news;
      if (other.ready && (!frozen || other.inlet.spec.local) && (!port || other.precedes(port))) port = other;
    }
    if (port && this.#batching && !handingOver && !this.#stopping) {
      const until = fillDeadline(this.#batching, port, this.#open);
      if (until > monotonic()) [port, this.#fillDeadline] = [undefined, until];
    }
    // Feeds go first, but take turns with messages, so that neither starves the other.
    const feed = frozen || (port && this.#fedLast) ? undefined : this.#feeds.find(isDue);
    this.#fedLast = feed !== undefined;
    if (feed) return this.#feed(feed);
    if (port) return this.#take(port) ?? this.#poll();
    if (this.#downstream.demand() === "wanted") for (const open of this.#open) open.askIfAutomatic();
    return undefined;
  }

  #isOver(): boolean {
    if (this.#stopping === "now" || this.#downstream.demand() === "over") return true;
    // Inputs on a cycle close only after this node does, and pulled ones only if it asks.
    if (this.#stopping)
      return this.#open.every(({ inlet: { spec, depth } }) => spec.cyclic || (spec.pull && depth === 0));
    if (this.#open.length > 0) return false;
    const timersCount = this.#ports.length === 0 || !this.#session.setup.exitWhenNodesFinish;
    if (this.#feeds.some((feed) => !feed.over && (timersCount || !(feed instanceof Timer)))) return false;
    // With nothing that could close, only the stop ends the stream.
    return this.#ports.length + this.#feeds.length > 0;
  }

  #feed(feed: Feed): NodeEvent {
    this.#feeds.push(...this.#feeds.splice(this.#feeds.indexOf(feed), 1));
    this.#eventTrace.begin(this.#session.tracer.beginTick(feed.id));
    return feed.take();
  }

  #take(port: InputPort, reported?: Reported): NodeEvent | undefined {
    const { event, delivery } = port.take(this.#eventTrace, reported);
    this.#current = delivery && { port, delivery, activity: this.#eventTrace.activity };
    if (!this.frozen) this.#downstream.reading();
    // What is settled with no event must be committed all the same.
    this.busy = true;
    return event;
  }

  #changed(deadline: number): Promise<void> {
    const { daemon, edgeContext } = this.#session;
    const reads = readsOf(edgeContext);
    return new Promise((resolve) => {
      const wait = deadline - performance.now();
      const timeout = wait < 2 ** 31 ? setTimeout(this.wake, Math.ceil(wait)) : undefined;
      daemon.hold();
      this.idle.start();
      this.#session.changed();
      this.#waiters.push(() => {
        clearTimeout(timeout);
        daemon.letGo();
        this.idle.stop();
        // A wake from within the process is no turn of the event loop.
        if (readsOf(edgeContext) !== reads) noteTurn();
        resolve();
      });
    });
  }
}
