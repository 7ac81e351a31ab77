/** Merges inputs, timers and the stop into one stream of events, and settles each when its consumer is finished. */
import { setTimeout as sleep } from "node:timers/promises";
import { HeadraceError, messageOf } from "../graph/errors.ts";
import type { Input } from "../graph/graph.ts";
import { encode } from "../mesh/arrow/encode.ts";
import type { Readings } from "../mesh/control/readings.ts";
import type { Delivery, Inlet } from "../mesh/edge/inlet.ts";
import { Stopwatch } from "../mesh/telemetry/stopwatch.ts";
import { Arrival, type NodeEvent } from "./events.ts";
import { giveTurn, noteTurn, overdueMs } from "./pace.ts";
import type { Session } from "./session.ts";
import { Timer } from "./timer.ts";
import { Work } from "./work.ts";

const MAX_CATCH_UP_MS = 50;

export class Inbox {
  readonly work: Work;
  readonly #idle = new Stopwatch();
  readonly #session: Session;
  readonly #inlets: Inlet[];
  /** Those whose close has not been announced. */
  #open: Inlet[];
  readonly #timers: Timer[] = [];
  readonly #errors: NodeEvent[] = [];
  /** With no edges to close, or a timer that counts as an input, only the stop ends the stream. */
  readonly #endless: boolean;
  #current: Delivery | undefined;
  #waiters: (() => void)[] = [];
  #tickedLast = false;
  #stopping: "draining" | "now" | undefined;
  #ended = false;

  constructor(session: Session, inputs: Input[]) {
    this.#session = session;
    this.work = new Work(session.tracer);
    this.#inlets = inputs.flatMap(({ id, source }) => {
      if (source.kind === "timer") {
        this.#timers.push(new Timer(id, source.periodMs, this.#wake));
        return [];
      }
      const lost = (count: number): void =>
        this.fail(
          `Node "${source.node}" ended before it had delivered all. Messages lost on input "${id}": ${count}.`,
          id,
        );
      return [session.openInlet(id, { change: this.#wake, lost })];
    });
    this.#open = [...this.#inlets];
    this.#endless =
      this.#inlets.length === 0 || (this.#timers.length > 0 && !session.setup.exitWhenNodesFinish);
  }

  start(): void {
    for (const timer of this.#timers) timer.start();
  }

  /** Finishes the current event, and returns the next: null at the end, undefined if the time runs out. */
  async next(timeoutMs = Number.POSITIVE_INFINITY): Promise<NodeEvent | null | undefined> {
    this.finish();
    const overdue = overdueMs();
    if (overdue > 0) await this.#catchUp(overdue);
    let event = this.#poll();
    const deadline = event === undefined ? performance.now() + timeoutMs : 0;
    while (event === undefined && performance.now() < deadline) {
      await this.#changed(deadline);
      noteTurn();
      event = this.#poll();
    }
    return event;
  }

  finish(): void {
    this.#current?.receiver.settle(this.#current.message, true);
    this.#current = undefined;
    this.work.end();
  }

  measure(readings: Readings): void {
    for (const inlet of this.#inlets) inlet.measure(readings, this.#idle.totalMs);
  }

  /** The stop follows what upstream nodes have sent, but waits at most `drainMs` for it. */
  stop(drainMs: number): void {
    this.#stopping ??= "draining";
    setTimeout(() => {
      this.#stopping = "now";
      this.#wake();
    }, drainMs).unref();
    this.#wake();
  }

  fail(message: string, id?: string): void {
    this.#errors.push({ type: "error", id, error: new HeadraceError("failed", message) });
    this.#wake();
  }

  /** Takes nothing more, and releases the senders. */
  end(): void {
    if (this.#ended) return;
    this.#ended = true;
    for (const timer of this.#timers) timer.stop();
    for (const inlet of this.#inlets) inlet.leave();
    this.#wake();
  }

  #poll(): NodeEvent | null | undefined {
    if (this.#ended) return null;
    this.finish();
    if (this.#errors.length > 0) return this.#errors.shift();
    const closed = this.#open.find((inlet) => inlet.closed);
    if (closed) {
      this.#open = this.#open.filter((inlet) => inlet !== closed);
      return { type: "input-closed", id: closed.wiring.to.input };
    }

    const inlet = this.#nextInLine();
    // Inputs on a cycle close only after this node does, so the stop cannot wait for them.
    const drained = this.#stopping && this.#open.every(({ wiring }) => wiring.cyclic);
    if (drained || this.#stopping === "now" || (this.#open.length === 0 && !this.#endless)) {
      this.end();
      return this.#stopping ? { type: "stop" } : null;
    }

    // Ticks go first, but take turns with messages, so that neither starves the other.
    const timer = inlet && this.#tickedLast ? undefined : this.#timers.find(({ due }) => due);
    this.#tickedLast = timer !== undefined;
    if (!timer) return inlet && this.#take(inlet);
    timer.due = false;
    this.#timers.push(...this.#timers.splice(this.#timers.indexOf(timer), 1));
    this.work.begin(this.#session.tracer.beginTick(timer.id));
    return new Arrival(timer.id, encode(null));
  }

  #nextInLine(): Inlet | undefined {
    let first: Inlet | undefined;
    for (const inlet of this.#open) {
      if (inlet.depth > 0 && (!first || precedes(inlet, first))) first = inlet;
    }
    return first;
  }

  #take(inlet: Inlet): NodeEvent {
    const { tracer } = this.#session;
    const now = tracer.clock.now();
    const delivery = inlet.take(now) as Delivery;
    const { message, receiver } = delivery;
    const id = inlet.wiring.to.input;
    const event = new Arrival(id, message.body, delivery);
    const problem = event.payload.check() ?? (message.envelope.metadata && checkMetadata(event));
    if (problem) {
      receiver.settle(message, false);
      this.#session.reporter.malformed();
      return { type: "error", id, error: new HeadraceError("invalid", `On input "${id}", ${problem}`) };
    }
    // A lossy input drops messages while this one is handled, and they settle in order.
    if (inlet.wiring.lossy) receiver.settle(message, true);
    else this.#current = delivery;
    this.work.begin(tracer.beginProcess(inlet, delivery, now));
    this.#session.noteReading();
    return event;
  }

  /** After a slow handler: tell the senders, and let what has come meanwhile replace stale messages. */
  async #catchUp(busyMs: number): Promise<void> {
    for (const inlet of this.#inlets) inlet.flush();
    await giveTurn();
    const lossy = this.#open.filter((inlet) => inlet.wiring.lossy);
    const { link } = this.#session;
    const deadline = performance.now() + Math.min(busyMs / 4, MAX_CATCH_UP_MS);
    while (lossy.length > 0 && performance.now() < deadline) {
      const reads = link.reads;
      await giveTurn();
      if (link.reads !== reads) continue;
      if (!lossy.some((inlet) => inlet.behind)) return;
      await sleep(1);
    }
  }

  #changed(deadline: number): Promise<void> {
    const { line } = this.#session;
    return new Promise((resolve) => {
      const wait = deadline - performance.now();
      const timeout = wait < 2 ** 31 ? setTimeout(this.#wake, Math.ceil(wait)) : undefined;
      line.hold();
      this.#idle.start();
      this.#waiters.push(() => {
        clearTimeout(timeout);
        line.letGo();
        this.#idle.stop();
        resolve();
      });
    });
  }

  readonly #wake = (): void => {
    if (this.#waiters.length === 0) return;
    const waiters = this.#waiters;
    this.#waiters = [];
    for (const waiter of waiters) waiter();
  };
}

/** First come, first served; but a cycle that is backing up goes ahead, so that it takes in no more work. */
function precedes(a: Inlet, b: Inlet): boolean {
  const crowded = ({ wiring, depth }: Inlet): boolean =>
    wiring.cyclic && !wiring.lossy && depth * 2 > wiring.queueSize;
  if (crowded(a) !== crowded(b)) return crowded(a);
  return (a.peek() as Delivery).order < (b.peek() as Delivery).order;
}

function checkMetadata(event: Arrival): string | undefined {
  try {
    return event.metadata && undefined;
  } catch (error) {
    return messageOf(error);
  }
}
