/** What a node tells its daemon while it runs: readings, spans and log entries. None of it ever makes the node wait. */
import { inspect } from "node:util";
import { messageOf } from "../../../graph/errors.ts";
import type { LogLevel } from "../../../mesh/protocol/logs.ts";
import type { Readings } from "../../../mesh/protocol/readings.ts";
import { emptyReadings } from "../../../mesh/protocol/readings.ts";
import { isSampled, type TraceContext, traceIdOf } from "../../../mesh/telemetry/context.ts";
import type { Span } from "../../../mesh/telemetry/span.ts";
import type { DaemonConnection } from "./daemon-connection.ts";

const MAX_RESULT = 64 * 2 ** 10;
const SPAN_BATCH = 128;
const MAX_LOG_TEXT = 16 * 2 ** 10;

/** Writes an entry in the node's log, with the id of the trace that it is handling. */
export type Logger = Record<LogLevel, (text: string, fields?: Record<string, unknown>) => void>;

export class Reporter {
  readonly #daemon: DaemonConnection;
  #spans: Span[] = [];
  #malformed = 0;
  #droppedSpans = 0;
  #droppedEntries = 0;

  constructor(daemon: DaemonConnection) {
    this.#daemon = daemon;
  }

  readonly malformed = (): void => {
    this.#malformed++;
  };

  readonly span = (span: Span): void => {
    if (this.#spans.push(span) >= SPAN_BATCH) this.flush();
  };

  logger(context: () => TraceContext | undefined, fixed?: Record<string, unknown>): Logger {
    const at = (level: LogLevel) => (text: string, fields?: Record<string, unknown>) =>
      this.log(level, text, fixed ? { ...fixed, ...fields } : fields, context());
    return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
  }

  log(level: LogLevel, text: string, fields?: Record<string, unknown>, trace?: TraceContext): void {
    if (this.#daemon.congested) this.#droppedEntries++;
    else {
      const traced = trace && { traceId: traceIdOf(trace), sampled: isSampled(trace) };
      this.#daemon.send({
        type: "log",
        level,
        text: shortened(String(text)),
        fields: fields && plainFields(fields),
        ...traced,
      });
    }
  }

  /** Converts an operator's result to JSON values: a Map to an object, and a Set to a list. */
  plainResult(value: unknown): unknown {
    const plain = (_: string, part: unknown): unknown => {
      if (part instanceof Map) return Object.fromEntries(part);
      return part instanceof Set ? [...part] : typeof part === "bigint" ? String(part) : part;
    };
    try {
      const json = JSON.stringify(value, plain);
      if (json?.length > MAX_RESULT)
        throw new Error("as JSON it is larger than 64 KiB. Write it to a file instead");
      return json && JSON.parse(json);
    } catch (error) {
      this.log("warn", `The result is left out of the status: ${messageOf(error)}.`);
      return undefined;
    }
  }

  /** `measure` adds what the edges know. */
  report(at: number, measure: (readings: Readings) => void): void {
    const readings = { ...emptyReadings(), at, malformed: this.#malformed, droppedSpans: this.#droppedSpans };
    measure(readings);
    this.#daemon.send({ type: "readings", readings });
  }

  flush(): void {
    if (this.#daemon.congested) this.#droppedSpans += this.#spans.length;
    else {
      if (this.#spans.length > 0) this.#daemon.send({ type: "spans", spans: this.#spans });
      const dropped = this.#droppedEntries;
      this.#droppedEntries = 0;
      if (dropped > 0)
        this.log(
          "warn",
          `${dropped} log entries were dropped: they came faster than the daemon could save them.`,
        );
    }
    this.#spans = [];
  }
}

function shortened(text: string): string {
  return text.length > MAX_LOG_TEXT
    ? `${text.slice(0, MAX_LOG_TEXT)}… (${text.length} characters in all)`
    : text;
}

/** Logging must not throw: what JSON cannot hold is shown as text. */
function plainFields(fields: Record<string, unknown>): Record<string, unknown> {
  const asText = (_: string, value: unknown): unknown =>
    typeof value === "bigint" || value instanceof Error ? String(value) : value;
  try {
    const text = JSON.stringify({ ...fields }, asText);
    return text.length > MAX_LOG_TEXT ? { fields: shortened(text) } : JSON.parse(text);
  } catch {
    return { fields: shortened(inspect(fields)) };
  }
}
