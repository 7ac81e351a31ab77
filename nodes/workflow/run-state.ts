/**
 * What a step's node and the conductor share: the reports of open runs, kept in the saved state, and a way to change
 * that state from background work. Each such change runs as an event, and so is committed together with what it
 * sends.
 */

import { HeadraceError } from "../../graph/errors.ts";
import { CONDUCTOR } from "../../graph/workflow/plan.ts";
import { encode } from "../../mesh/arrow/encode.ts";
import { Fifo } from "../../mesh/edge/fifo.ts";
import type { Outlet } from "../../mesh/edge/send/outlet.ts";
import type { TraceContext } from "../../mesh/telemetry/context.ts";
import type { NodeEvent, Untyped } from "../../node-api/runtime/inputs/events.ts";
import type { OperatorInstance } from "../../node-api/runtime/operator-instance.ts";
import { deserialize } from "../../node-api/runtime/state/encoding/deserialize.ts";
import { serialize } from "../../node-api/runtime/state/encoding/serialize.ts";
import { problemIn } from "../../node-api/runtime/state/saved-state.ts";
import type { EventTrace } from "../../node-api/runtime/tracing/event-trace.ts";
import { giveTurn } from "../../node-api/runtime/yield-turn.ts";
import type { Report } from "../../node-api/typescript/workflow/step.ts";

const MAX_REPORT_BYTES = 16 * 2 ** 20;
/** The event of a webhook has a form twice: as its `body`, and as its fields. */
const MAX_EVENT_BYTES = 2 * MAX_REPORT_BYTES;

/** A step's report as it is kept in the saved state. This is a stored format. */
interface Filed {
  report: Uint8Array;
  trace: TraceContext | undefined;
}

export interface OpenRun {
  reports: Map<string, Report>;
  /** The trace context of the last report that came. */
  trace: TraceContext | undefined;
}

export class RunState {
  readonly runs = new Map<string, OpenRun>();
  /** A report's key is `RUN NUL STEP`, and a run's own is `RUN`. So each follows its run when the replicas change. */
  readonly state: Map<string, Untyped>;
  readonly outlet: Outlet;
  readonly #instance: OperatorInstance;
  readonly #jobs = new Fifo<() => void>();
  #wake = (): void => {};
  #closed = false;

  constructor(instance: OperatorInstance) {
    this.#instance = instance;
    this.outlet = instance.outlet("out");
    instance.transaction.adopt(new Map());
    this.state = instance.transaction.state.value as Map<string, Untyped>;
    for (const [key, filed] of this.state) if (key.includes("\0")) this.#index(filed);
    instance.inbox.merge("desk", this.#eachJob());
  }

  /** Returns the run that a report has come for. */
  take(event: NodeEvent): string | undefined {
    if (event.type === "external") event.value();
    if (event.type === "error") throw event.error;
    if (event.type !== "input") return undefined;
    const { traceparent, tracestate, baggage } = this.#instance.eventTrace.activity ?? {};
    return this.file(
      new Uint8Array(event.value.report),
      traceparent ? { traceparent, tracestate, baggage } : undefined,
    );
  }

  file(report: Uint8Array, trace: TraceContext | undefined): string {
    const { run, step } = this.#index({ report, trace });
    this.state.set(`${run}\0${step}`, { report, trace } satisfies Filed);
    return run;
  }

  forget(run: string): void {
    for (const step of this.runs.get(run)?.reports.keys() ?? []) this.state.delete(`${run}\0${step}`);
    this.state.delete(run);
    this.runs.delete(run);
  }

  /** It never waits: the runs in flight are bounded, and so is what can queue up. */
  send({ run, step, outcome }: Report, report: Uint8Array, eventTrace: EventTrace): void {
    const value = { run, step, outcome: outcome ?? null, report };
    // It fails only with the daemon gone, or the edge closed.
    this.#instance
      .transmit(this.outlet, encode(value, this.outlet), undefined, { value }, eventTrace)
      ?.catch(() => {});
  }

  /** Runs `change` as an event. It never resolves if the node ends first. */
  inTurn<T>(change: () => T): Promise<T> {
    return new Promise((resolve) => {
      this.#jobs.push(() => resolve(change()));
      this.#wake();
    });
  }

  /** The same, but in a durable node it also waits for the commit. */
  async commit<T>(change: () => T): Promise<T> {
    const result = await this.inTurn(change);
    const { session } = this.#instance;
    if (!session.ledger.durable) return result;
    await giveTurn();
    await session.committed();
    return result;
  }

  /** Lets the node end, once its inputs have. */
  close(): void {
    this.#closed = true;
    this.#wake();
  }

  #index({ report: bytes, trace }: Filed): Report {
    const report = deserialize(bytes) as Report;
    const reports = this.runs.get(report.run)?.reports ?? new Map();
    this.runs.set(report.run, { reports: reports.set(report.step, report), trace });
    return report;
  }

  async *#eachJob(): AsyncGenerator<() => void> {
    while (this.#jobs.length > 0 || !this.#closed) {
      const job = this.#jobs.shift();
      if (job) yield job;
      else
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
    }
  }
}

/** Serializes a report. It throws if the value would not come out as it went in. */
export function packed(report: Report): Uint8Array {
  const problem = problemIn(report.value);
  if (problem)
    throw new HeadraceError("invalid", `its result ${problem}. Only plain data can leave its process.`);
  const { failure } = report;
  const cause =
    failure?.cause instanceof Error
      ? Object.assign(new Error(failure.message), { stack: failure.cause.stack })
      : failure?.message;
  const bytes = serialize({ ...report, failure: failure && { ...failure, cause } });
  const limit = report.step === CONDUCTOR ? MAX_EVENT_BYTES : MAX_REPORT_BYTES;
  if (bytes.length <= limit) return bytes;
  throw new HeadraceError(
    "invalid",
    `its result has ${bytes.length} bytes, and the limit is ${limit / 2 ** 20} MiB.`,
  );
}
