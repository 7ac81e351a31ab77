/**
 * The spans of one hop of a message:
 *
 *     send                 in the producer
 *       wait for credit
 *       deliver            in each consumer
 *         transit
 *         queue
 *         process
 *
 * Jaeger leaves a consumer's span out of the critical path if its parent is a producer's, so `deliver` stands between.
 */
import { messageOf } from "../../graph/errors.ts";
import { randomId } from "./context.ts";
import type { Span } from "./span.ts";

/** Jaeger's critical path skips a span that touches the next, so each stage ends this much early. */
export const GAP_MS = 0.002;

/** What spans need of the two ends of an edge. */
export interface TracedOutput {
  readonly name: string;
  readonly subject: string;
}

export interface TracedInput {
  readonly subject: string;
  readonly spec: { from: { node: string; output: string }; to: { node: string; input: string } };
  /** Its messages are the replies to this node's queries. */
  readonly replies?: boolean;
}

/** What spans need of a message that a node has taken. */
export interface TakenMessage {
  seq: number;
  bytes: number;
  sentAt: number;
  arrivedAt: number;
  takenAt: number;
}

/** Where a span stands in its trace. */
export type SpanPlace = Pick<Span, "traceId" | "spanId" | "parentId" | "traceState">;

/** A span that has yet to be ended. */
export function spanAt(
  { traceId, spanId, parentId, traceState }: SpanPlace,
  name: string,
  start: number,
): Span {
  const assembly = { awaits: 0, awaited: false };
  return {
    traceId,
    spanId,
    parentId,
    traceState,
    name,
    kind: "internal",
    start,
    end: start,
    attributes: {},
    assembly,
  };
}

export function sendSpan(place: SpanPlace, output: TracedOutput, bytes: number, start: number): Span {
  const attributes = messagingAttributes("send", output.name, output.subject, bytes);
  return { ...spanAt(place, `send ${output.name}`, start), kind: "producer", attributes };
}

/** `leftAt` is when the message got its credit. */
export function creditSpan(send: Span, output: TracedOutput, leftAt: number): Span {
  const attributes = { "messaging.destination.template": output.name };
  return stageSpan(send, "wait for credit", send.start, leftAt, attributes);
}

/** `deliver`, `transit` and `queue`. The parent in `place` is the send. */
export function arrivalSpans(
  place: SpanPlace,
  input: TracedInput,
  { seq, bytes, sentAt, arrivedAt, takenAt }: TakenMessage,
  hasProcessSpan: boolean,
): [deliver: Span, transit: Span, queue: Span] {
  const output = outputOf(input);
  const attributes = { ...hopAttributes(input, seq), "messaging.message.body.size": bytes };
  const deliver: Span = {
    ...spanAt(place, `deliver ${output}`, sentAt),
    end: Math.max(sentAt, takenAt),
    attributes,
    assembly: {
      awaits: Number(hasProcessSpan),
      awaited: true,
      sender: input.spec.from.node,
      reply: input.replies,
    },
  };
  return [
    deliver,
    stageSpan(deliver, `transit ${output}`, sentAt, arrivedAt, attributes),
    stageSpan(deliver, `queue ${output}`, arrivedAt, takenAt, attributes),
  ];
}

/** The parent in `place`, if there is one, is the `deliver` span. */
export function processSpan(place: SpanPlace, input: TracedInput, message: TakenMessage): Span {
  const output = outputOf(input);
  return {
    ...spanAt(place, `process ${output}`, message.takenAt),
    kind: "consumer",
    attributes: {
      ...messagingAttributes("process", output, input.subject, message.bytes),
      ...hopAttributes(input, message.seq),
    },
    assembly: { awaits: 0, awaited: place.parentId !== undefined },
  };
}

/** `awaits` is how many sends were made under it or, for a send, how many readers it has. */
export function endSpan(span: Span, end: number, awaits: number, error?: unknown): Span {
  span.end = Math.max(span.start, end);
  const crashed = error !== undefined && span.kind === "consumer";
  span.assembly = { awaited: false, ...span.assembly, awaits, crashed };
  if (error !== undefined) markFailed(span, error, span.end);
  return span;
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

function stageSpan(
  { traceId, traceState, spanId: parentId }: Span,
  name: string,
  start: number,
  end: number,
  attributes: Span["attributes"],
): Span {
  const place = { traceId, traceState, spanId: randomId(16), parentId };
  return { ...spanAt(place, name, start), end: Math.max(start, end - GAP_MS), attributes };
}

function outputOf({ spec: { from } }: TracedInput): string {
  return `${from.node}/${from.output}`;
}

function hopAttributes(input: TracedInput, seq: number): Span["attributes"] {
  const { to } = input.spec;
  return { "headrace.edge": `${outputOf(input)} -> ${to.node}/${to.input}`, "headrace.seq": seq };
}

/** Follows OpenTelemetry's messaging conventions. */
function messagingAttributes(
  operation: "send" | "process",
  output: string,
  subject: string,
  bytes: number,
): Span["attributes"] {
  return {
    "messaging.system": "nats",
    "messaging.operation.name": operation,
    "messaging.operation.type": operation,
    "messaging.destination.name": subject,
    "messaging.destination.template": output,
    "messaging.message.body.size": bytes,
  };
}
