/** The spans that a program begins and ends by calls, for a binding that has no OpenTelemetry API. */
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import type { Frame } from "../../mesh/edge/frames.ts";
import type { TraceContext } from "../../mesh/telemetry/context.ts";
import type { Span } from "../../mesh/telemetry/span.ts";
import type { Activity } from "../../mesh/telemetry/tracer.ts";
import type { OperatorInstance } from "../runtime/operator-instance.ts";
import { ABSENT, OK } from "./fields.ts";

/** A program that forgets to end its spans must not fill the daemon's memory. */
const MAX_OPEN = 1024;

interface OpenSpan {
  id: string;
  work: Activity;
  /** The handling of the message or tick in which it began, if there was one. */
  handler: Activity | undefined;
}

export class OpenSpans {
  readonly #instance: OperatorInstance;
  /** In the order in which they began. */
  #open: OpenSpan[] = [];
  #lastId = 0;

  constructor(instance: OperatorInstance) {
    this.#instance = instance;
    instance.eventTrace.beforeEnd = (error, at) => {
      if (this.#open.length > 0) this.#endWhere(({ handler }) => handler !== undefined, error, at);
    };
  }

  /** The span that a send or another span goes on from. One that lies around the whole loop is no part of an event. */
  get innermost(): TraceContext | undefined {
    if (this.#open.length === 0) return undefined;
    const { activity } = this.#instance.eventTrace;
    return this.#open.findLast(({ handler }) => handler === activity)?.work;
  }

  begin(name: string): Frame {
    const { session, eventTrace } = this.#instance;
    const handler = eventTrace.activity;
    if ((handler && !handler.span) || this.#open.length >= MAX_OPEN) return ABSENT;
    if (handler) handler.continued = true;
    // A trace that begins here is kept open even if it is not sampled, so that its sends are not sampled anew.
    const work = session.tracer.beginWork(name, this.innermost ?? handler, {});
    const id = String(++this.#lastId);
    this.#open.push({ id, work, handler });
    return { fields: ["ok", id] };
  }

  /** The span ends even if its attributes are refused. */
  end(id: string, attributes: string, error: string): Frame {
    const ending = this.#open.findLast((open) => open.id === id);
    if (!ending) return ABSENT;
    try {
      if (attributes && ending.work.span) ending.work.span.attributes = attributesIn(attributes);
    } finally {
      this.#endWhere((open) => open === ending, error || undefined);
    }
    return OK;
  }

  /** Call it when the node ends. */
  endAll(error?: string): void {
    this.#endWhere(() => true, error);
  }

  #endWhere(isEnding: (open: OpenSpan) => boolean, error: unknown, at?: number): void {
    const { tracer } = this.#instance.session;
    const ending = this.#open.filter(isEnding).reverse();
    this.#open = this.#open.filter((open) => !isEnding(open));
    for (const { span } of ending.map(({ work }) => work)) {
      if (!span) continue;
      const end = Math.max(span.start, at ?? tracer.clock.now());
      const failure = error === undefined ? undefined : messageOf(error);
      tracer.record({ ...span, end, error: failure, assembly: undefined });
    }
  }
}

/** A null is left out, and what is neither a scalar nor a list of them becomes its JSON. */
function attributesIn(json: string): Span["attributes"] {
  const scalar = (value: unknown): string | number | boolean =>
    typeof value === "string" || typeof value === "boolean" || Number.isFinite(value)
      ? (value as string | number | boolean)
      : JSON.stringify(value);
  const given = Object.entries(objectIn(json)).filter(([, value]) => value !== null);
  return Object.fromEntries(
    given.map(([key, value]) => [key, Array.isArray(value) ? value.map(scalar) : scalar(value)]),
  );
}

function objectIn(json: string): object {
  try {
    const parsed: unknown = JSON.parse(json);
    if (typeof parsed === "object" && parsed !== null && !Array.isArray(parsed)) return parsed;
  } catch {
    // It is refused below, like any other text that is no object.
  }
  throw new HeadraceError("invalid", 'The attributes of a span are a JSON object, such as {"rows": 3}.');
}
