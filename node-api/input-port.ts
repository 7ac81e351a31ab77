/** One input, as its consumer sees it: messages become events here, and are settled here. */
import { HeadraceError, messageOf } from "../graph/errors.ts";
import type { Input } from "../graph/graph.ts";
import type { Readings } from "../mesh/control/readings.ts";
import type { Delivery, Inlet } from "../mesh/edge/inlet.ts";
import { Arrival, type NodeEvent } from "./events.ts";
import type { Session } from "./session.ts";
import type { Work } from "./work.ts";

export interface PortOptions {
  /** As its consumer knows it. */
  name: string;
  input: Input;
  inlet: Inlet;
  deadlineMs: number | undefined;
  /** For an input that carries queries. Undefined skips the message. */
  toQuery?(arrival: Arrival): NodeEvent | undefined;
}

export class InputPort {
  /** In the graph. */
  readonly id: string;
  readonly name: string;
  readonly inlet: Inlet;
  readonly #session: Session;
  readonly #options: PortOptions;
  #missed = 0;

  constructor(session: Session, options: PortOptions) {
    this.id = options.input.id;
    this.name = options.name;
    this.inlet = options.inlet;
    this.#session = session;
    this.#options = options;
  }

  /** First come, first served; but a cycle that is backing up goes ahead, so that it takes in no more work. */
  precedes(other: InputPort): boolean {
    if (this.#crowded !== other.#crowded) return this.#crowded;
    return (this.inlet.peek() as Delivery).order < (other.inlet.peek() as Delivery).order;
  }

  /** Without a delivery, there is nothing to finish. */
  take(work: Work): { event?: NodeEvent; delivery?: Delivery } {
    const { tracer, reporter } = this.#session;
    const now = tracer.clock.now();
    const delivery = this.inlet.take(now) as Delivery;
    const { message, receiver } = delivery;
    const arrival = new Arrival(this.name, message.body, delivery);
    const problem = arrival.payload.check() ?? (message.envelope.metadata && checkMetadata(arrival));
    if (problem) {
      receiver.settle(message, false);
      reporter.malformed();
      const error = new HeadraceError("invalid", `On input "${this.name}", ${problem}`);
      return { event: { type: "error", id: this.name, error } };
    }
    const event = this.#options.toQuery ? this.#options.toQuery(arrival) : arrival;
    // A lossy input drops messages while this one is handled, and they settle in order.
    if (!event || this.inlet.wiring.lossy) receiver.settle(message, event !== undefined);
    if (!event) return {};
    work.begin(tracer.beginProcess(this.inlet, delivery, now));
    return { event, delivery };
  }

  /** Returns the news of a missed deadline, if there is any. */
  finish({ message, receiver, arrivedAt }: Delivery): NodeEvent | undefined {
    if (!this.inlet.wiring.lossy) receiver.settle(message, true);
    const { deadlineMs } = this.#options;
    const lateMs = deadlineMs === undefined ? 0 : this.#session.tracer.clock.now() - arrivedAt - deadlineMs;
    if (lateMs <= 0) return undefined;
    this.#missed++;
    return { type: "deadline-missed", id: this.name, lateMs };
  }

  /** A client that ends is no news to a queryable. */
  closing(): NodeEvent | undefined {
    return this.#options.toQuery ? undefined : { type: "input-closed", id: this.name };
  }

  askIfAutomatic(): void {
    if (this.inlet.wiring.pull && !this.#options.input.manual) this.inlet.request(1, "unless asked");
  }

  measure(readings: Readings, idleMs: number): void {
    this.inlet.measure(readings, { idleMs, missedDeadlines: this.#missed });
  }

  get #crowded(): boolean {
    const { wiring, depth } = this.inlet;
    return wiring.cyclic && !wiring.lossy && depth * 2 > wiring.queueSize;
  }
}

function checkMetadata(event: Arrival): string | undefined {
  try {
    return event.metadata && undefined;
  } catch (error) {
    return messageOf(error);
  }
}
