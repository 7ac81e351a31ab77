/** The node that starts a run for each event of a trigger, collects every step's report, and ends the run. */

import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { expandVariables } from "../../graph/text/variables.ts";
import { CONDUCTOR, type ConductorParams } from "../../graph/workflow/plan.ts";
import { Mutex } from "../../mesh/system/mutex.ts";
import type { Propagated } from "../../mesh/telemetry/context.ts";
import { readTraceHeaders } from "../../mesh/telemetry/headers.ts";
import type { NodeEvent } from "../../node-api/runtime/inputs/events.ts";
import type { Running } from "../../node-api/runtime/operator-host/definition.ts";
import type { OperatorInstance } from "../../node-api/runtime/operator-instance.ts";
import { EventTrace } from "../../node-api/runtime/tracing/event-trace.ts";
import { conformAll, type Run, type Trigger } from "../../node-api/typescript/workflow/components.ts";
import { firstReport } from "../../node-api/typescript/workflow/run-locally.ts";
import { failed, type Reports, type StepResult } from "../../node-api/typescript/workflow/step.ts";
import { sideFailures } from "../../node-api/typescript/workflow/tasks.ts";
import { ender } from "./ending.ts";
import { History } from "./history.ts";
import { packed, RunState } from "./run-state.ts";

const MAX_WAITING = 1000;
/** The state's key for the run counter and the triggers' positions. Its other keys are run ids, which are numbers. */
const TOTALS = "books";

interface Totals {
  started: number;
  succeeded: number;
  failed: number;
  /** Each trigger's saved position. */
  positions: Map<string, unknown>;
  exhausted: Set<string>;
}

export class Conductor implements Running {
  readonly #instance: OperatorInstance;
  readonly #params: ConductorParams;
  readonly #runState: RunState;
  readonly #history: History;
  readonly #end: ReturnType<typeof ender>;
  readonly #listeners = new Map<string, (verdict: StepResult) => void>();
  /** Runs are admitted one at a time. */
  readonly #admissions = new Mutex();
  #waiting = 0;
  #listening: number;
  #verdict: StepResult | undefined;

  /** A task graph has one trigger, which is not among the params. */
  constructor(instance: OperatorInstance, params: ConductorParams, triggers: Trigger[]) {
    this.#instance = instance;
    this.#params = params;
    this.#runState = new RunState(instance);
    this.#end = ender(params, params.env);
    this.#history = new History(instance, params, this.#runState);
    if (!this.#runState.state.has(TOTALS))
      this.#runState.state.set(TOTALS, {
        started: 0,
        succeeded: 0,
        failed: 0,
        positions: new Map(),
        exhausted: new Set(),
      });
    this.#listening = triggers.length;
    void this.#runState.inTurn(() => {
      for (const run of this.#runState.runs.keys()) this.#heardOf(run);
      for (const [index, trigger] of triggers.entries())
        void this.#listen(trigger, params.triggers[index] ?? { id: "start", config: {} });
    });
    instance.session.signal.addEventListener("abort", () => void this.#runState.inTurn(() => {}));
  }

  handle(event: NodeEvent): void {
    const run = this.#runState.take(event);
    if (run !== undefined) this.#heardOf(run);
    if (this.#listening === 0 && this.#runState.runs.size === 0) this.#instance.inbox.endSoon();
  }

  async shutdown(): Promise<unknown> {
    const { runs, state } = this.#runState;
    const stopped = failed(CONDUCTOR, "the workflow was stopped.");
    for (const settle of this.#listeners.values()) settle(stopped);
    await Promise.all([...runs.keys()].map((run) => this.#history.close(run, "stopped")));
    if (runs.size > 0) this.#instance.log.warn(`Runs that were stopped before their end: ${runs.size}.`);
    this.#instance.log.debug(`Open runs: ${runs.size}. Saved entries: ${state.size - 1}.`);
    const { started, succeeded, failed: failures } = this.#totals;
    if (this.#params.target === undefined) return { started, succeeded, failed: failures };
    const { failure, value } = this.#verdict ?? {};
    if (failure)
      throw new HeadraceError("failed", `task "${failure.step}" failed: ${failure.message}`, {
        cause: failure.cause,
      });
    return value;
  }

  /** Reading the entry marks it as changed, so that it is saved. */
  get #totals(): Totals {
    return this.#runState.state.get(TOTALS);
  }

  async #listen(
    trigger: Trigger,
    { id, config }: { id: string; config: Record<string, unknown> },
  ): Promise<void> {
    const { signal, reporter } = this.#instance.session;
    const context = {
      signal,
      log: reporter.logger(() => undefined, { trigger: id }),
      position: this.#totals.positions.get(id),
      fire: async (values: unknown, position?: unknown, headers?: Record<string, unknown>) =>
        this.#fire(
          id,
          conformAll("outport", trigger.outports, values),
          position,
          readTraceHeaders(headers ?? {}),
        ),
    };
    let failure: HeadraceError | undefined;
    try {
      if (!this.#totals.exhausted.has(id))
        await trigger.run(conformAll("setting", trigger.config, expanded(config)), context);
    } catch (cause) {
      if (!signal.aborted)
        failure = new HeadraceError("failed", `trigger "${id}" failed: ${messageOf(cause)}`, { cause });
    }
    await this.#admissions;
    await this.#runState.inTurn(() => {
      if (failure) throw failure;
      this.#totals.exhausted.add(id);
      this.#listening--;
    });
  }

  #fire(trigger: string, values: unknown, position: unknown, caller: Propagated): Promise<Run> {
    if (this.#waiting >= MAX_WAITING)
      throw new HeadraceError("conflict", `${MAX_WAITING} events are waiting for a run already.`);
    const { session } = this.#instance;
    const { runs, outlet } = this.#runState;
    this.#waiting++;
    const admitted = this.#admissions.run(async () => {
      // It must never have to wait in a send, since the steps may be waiting for it.
      await session.until(
        () => session.signal.aborted || (runs.size < this.#params.maxRuns && outlet.wanted),
      );
      this.#waiting--;
      if (session.signal.aborted) throw new HeadraceError("unreachable", "The workflow is stopping.");
      const id = String(this.#totals.started + 1);
      const report = firstReport(CONDUCTOR, values, { run: id, now: () => session.tracer.clock.now() });
      const bytes = packed(report);
      const ended = new Promise<StepResult>((resolve) => this.#listeners.set(id, resolve));
      await this.#runState.inTurn(() => {
        const eventTrace = new EventTrace(session.tracer);
        eventTrace.begin(
          session.tracer.beginRemoteWork(`trigger ${trigger}`, caller, { "headrace.run": id }),
        );
        this.#totals.started++;
        if (position !== undefined) this.#totals.positions.set(trigger, position);
        this.#runState.state.set(id, { trigger, traceparent: eventTrace.context?.traceparent });
        this.#runState.file(bytes, undefined);
        this.#runState.send(report, bytes, eventTrace);
        eventTrace.end();
        this.#heardOf(id);
      });
      return { id, ended };
    });
    return admitted.then(async ({ id, ended }) => {
      if (session.ledger.durable) await this.#runState.commit(() => {});
      const result = ended.then(({ failure, value }) => {
        if (failure) throw new HeadraceError("failed", `Step "${failure.step}" failed: ${failure.message}`);
        return value;
      });
      // Only a stop leaves a run without an end of its own.
      const safe = session.ledger.durable
        ? Promise.resolve()
        : ended.then(({ failure }) =>
            failure?.step === CONDUCTOR && runs.has(id) ? new Promise<void>(() => {}) : undefined,
          );
      result.catch(() => {});
      return { id, safe, result };
    });
  }

  #heardOf(run: string): void {
    const reports = this.#runState.runs.get(run)?.reports as Reports;
    if (reports.size > this.#params.members.length) void this.#finish(run, reports);
    else this.#history.touch(run);
  }

  /** The run stays in the state until its record has been written, so a crash cannot leave that unfinished. */
  async #finish(run: string, reports: Reports): Promise<void> {
    const { members, target } = this.#params;
    let verdict: StepResult;
    try {
      verdict = this.#end(reports, run);
    } catch (error) {
      verdict = failed("result", error);
    }
    const { failure } = verdict;
    for (const text of target === undefined ? [] : sideFailures(target, members, reports))
      this.#instance.log.warn(text);
    if (failure && target === undefined)
      this.#instance.log.error(`Run ${run} failed in "${failure.step}": ${failure.message}`, { run });
    await this.#history.close(run, failure ? "failed" : "succeeded", verdict);
    await this.#runState.inTurn(() => {
      this.#totals[failure ? "failed" : "succeeded"]++;
      this.#runState.forget(run);
      if (target !== undefined) this.#verdict = verdict;
      this.#listeners.get(run)?.(verdict);
      this.#listeners.delete(run);
      this.#instance.session.changed();
    });
  }
}

function expanded(value: unknown): unknown {
  if (typeof value === "string") return expandVariables(value, process.env);
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(expanded);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, expanded(item)]));
}
