/**
 * Makes the spans of each hop, and the trace context that links one hop to the next.
 *
 * Spans are plain records that the daemon exports. A node therefore never waits for a collector, and can
 * hand over its last spans even while it crashes.
 */
import { messageOf } from "../../graph/errors.ts";
import type { Clock } from "../system/clock.ts";
import {
  afterLoopHop,
  formatTraceparent,
  hasTrace,
  isSampled,
  newTraceparent,
  type Propagated,
  randomId,
  spanIdOf,
  type TraceContext,
  traceIdOf,
} from "./context.ts";
import type { Sampler } from "./sampler.ts";
import type { Span } from "./span.ts";

/** A piece of work. It has a span only if its trace is recorded. */
export interface Activity extends TraceContext {
  span: Span | undefined;
  /** Something was done under it. */
  continued: boolean;
}

export type SpanLink = NonNullable<Span["links"]>[number];

/** What spans need of the ends of an edge, and of a message that has arrived. */
interface TracedOutput {
  readonly name: string;
  readonly subject: string;
}

interface TracedInput {
  readonly subject: string;
  readonly spec: {
    from: { node: string; output: string };
    to: { node: string; input: string };
    cyclic: boolean;
  };
}

interface TracedDelivery {
  message: { seq: number; body: Uint8Array; envelope: TraceContext & { sentAt: number } };
  arrivedAt: number;
}

export class Tracer {
  readonly clock: Clock;
  readonly sample: Sampler;
  readonly record: (span: Span) => void;

  constructor(clock: Clock, sample: Sampler, record: (span: Span) => void) {
    this.clock = clock;
    this.sample = sample;
    this.record = record;
  }

  /** `links` are the other recorded events that the message was made from. */
  beginSend(outlet: TracedOutput, bytes: number, parent?: Propagated, links?: SpanLink[]): Activity {
    // The result of a join or a batch is worth a trace even if the last of its inputs was not.
    const cause = links && hasTrace(parent) && !isSampled(parent) ? { baggage: parent.baggage } : parent;
    const activity = this.#begin(cause, "producer", this.clock.now());
    if (activity.span) {
      Object.assign(activity.span, described("send", outlet.name, outlet.subject, bytes), { links });
    }
    return activity;
  }

  /** `leftAt` is when the message got its credit. */
  endSend({ span }: Activity, leftAt: number, error?: unknown): void {
    if (!span) return;
    const attributes = { "messaging.destination.template": span.name.slice("send ".length) };
    if (error === undefined)
      this.#interval(span, span.spanId, "wait for credit", span.start, leftAt, attributes);
    this.end({ span }, error);
  }

  /** `now` is when the message is handed to the node. */
  beginProcess(inlet: TracedInput, { message, arrivedAt }: TracedDelivery, now: number): Activity {
    const { envelope } = message;
    const { from, to, cyclic } = inlet.spec;
    const cause = cyclic ? afterLoopHop(envelope) : envelope;
    const activity = this.#begin(cause, "consumer", now);
    const { span } = activity;
    if (!span) return activity;

    const output = `${from.node}/${from.output}`;
    const hop = { "headrace.edge": `${output} -> ${to.node}/${to.input}`, "headrace.seq": message.seq };
    Object.assign(span, described("process", output, inlet.subject, message.body.length));
    Object.assign(span.attributes, hop);
    if (span.parentId) {
      const attributes = { ...hop, "messaging.message.body.size": message.body.length };
      this.#interval(span, span.parentId, `transit ${output}`, envelope.sentAt, arrivedAt, attributes);
      this.#interval(span, span.parentId, `queue ${output}`, arrivedAt, now, attributes);
    } else if (isSampled(envelope)) span.links = [linkTo(envelope)];
    return activity;
  }

  /** A timer's tick begins a trace. */
  beginTick(input: string): Activity {
    const activity = this.#begin(undefined, "internal", this.clock.now());
    if (activity.span) activity.span.name = `tick ${input}`;
    return activity;
  }

  /** Work that is not the handling of one event, such as a step of a workflow. */
  beginWork(name: string, parent: Propagated | undefined, attributes: Span["attributes"]): Activity {
    const activity = this.#begin(parent, "internal", this.clock.now());
    if (activity.span) Object.assign(activity.span, { name, attributes });
    return activity;
  }

  /** Work that something outside Headrace has asked for, such as a webhook's caller. */
  beginRemoteWork(name: string, caller: Propagated, attributes: Span["attributes"]): Activity {
    const activity = this.beginWork(name, caller, attributes);
    if (activity.span?.parentId) activity.span.remoteParent = true;
    return activity;
  }

  end({ span }: Pick<Activity, "span">, error?: unknown): void {
    if (!span) return;
    span.end = Math.max(span.start, this.clock.now());
    if (error !== undefined) markFailed(span, error, span.end);
    this.record(span);
  }

  #begin(given: Propagated | undefined, kind: Span["kind"], start: number): Activity {
    const parent = hasTrace(given) ? given : undefined;
    const { traceparent, tracestate } = parent ?? { traceparent: newTraceparent() };
    const baggage = given?.baggage;
    const traceId = traceIdOf({ traceparent, tracestate });
    const recorded = parent && isSampled(parent);
    const sampled = this.sample(traceId, recorded, start);
    if (!sampled && !recorded) return { traceparent, tracestate, baggage, span: undefined, continued: false };
    const spanId = randomId(16);
    const parentId = parent && recorded ? spanIdOf(parent) : undefined;
    const span = sampled
      ? {
          traceId,
          spanId,
          traceState: tracestate,
          parentId,
          name: "",
          kind,
          start,
          end: start,
          attributes: {},
        }
      : undefined;
    return {
      traceparent: formatTraceparent(traceId, spanId, sampled),
      tracestate,
      baggage,
      span,
      continued: false,
    };
  }

  #interval(
    { traceId, traceState }: Span,
    parentId: string,
    name: string,
    start: number,
    end: number,
    attributes: Span["attributes"],
  ): void {
    const spanId = randomId(16);
    this.record({
      traceId,
      spanId,
      traceState,
      parentId,
      name,
      kind: "internal",
      start,
      end: Math.max(start, end),
      attributes,
    });
  }
}

export function linkTo(context: TraceContext): SpanLink {
  return { traceId: traceIdOf(context), spanId: spanIdOf(context) };
}

export function markFailed(span: Span, error: unknown, time: number): void {
  span.error = messageOf(error);
  if (!(error instanceof Error)) return;
  const attributes = {
    "exception.type": error.name,
    "exception.message": error.message,
    "exception.stacktrace": error.stack ?? "",
  };
  span.attributes["error.type"] = error.name;
  span.events = [...(span.events ?? []), { name: "exception", time, attributes }];
}

/** Follows OpenTelemetry's messaging conventions. */
function described(
  operation: "send" | "process",
  output: string,
  subject: string,
  bytes: number,
): Pick<Span, "name" | "attributes"> {
  return {
    name: `${operation} ${output}`,
    attributes: {
      "messaging.system": "nats",
      "messaging.operation.name": operation,
      "messaging.operation.type": operation,
      "messaging.destination.name": subject,
      "messaging.destination.template": output,
      "messaging.message.body.size": bytes,
    },
  };
}
