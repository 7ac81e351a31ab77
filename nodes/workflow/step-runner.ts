/**
 * Runs one step: it collects its sources' reports for each run, works on several runs at once, and reports each
 * result.
 */
import type { StepParams } from "../../graph/workflow/plan.ts";
import { Fifo } from "../../mesh/edge/fifo.ts";
import type { NodeEvent } from "../../node-api/runtime/inputs/events.ts";
import type { Running } from "../../node-api/runtime/operator-host/definition.ts";
import type { OperatorInstance } from "../../node-api/runtime/operator-instance.ts";
import { withActivity } from "../../node-api/runtime/tracing/author-spans.ts";
import { EventTrace } from "../../node-api/runtime/tracing/event-trace.ts";
import { failed, perform, type Report, type Step } from "../../node-api/typescript/workflow/step.ts";
import { type OpenRun, packed, RunState } from "./run-state.ts";

/** A crash may be the fault of another run, or of the machine, so it takes this many to fail a workflow's step. */
const MIN_CRASHES = 3;

export class StepRunner implements Running {
  readonly #instance: OperatorInstance;
  readonly #step: Step;
  readonly #params: StepParams;
  readonly #runState: RunState;
  readonly #ready = new Fifo<string>();
  /**
   * The runs that were under way at a crash. Each is tried alone, so that the next crash is blamed on the right one.
   */
  readonly #suspects = new Fifo<string>();
  readonly #ending = new AbortController();
  #working = 0;
  #alone = false;

  constructor(instance: OperatorInstance, step: Step, params: StepParams) {
    this.#instance = instance;
    this.#step = step;
    this.#params = params;
    this.#runState = new RunState(instance);
    for (const run of this.#runState.runs.keys()) this.#enqueueIfJoined(run);
    void this.#runState.inTurn(() => {});
  }

  handle(event: NodeEvent): void {
    const run = this.#runState.take(event);
    const { activity } = this.#instance.eventTrace;
    // The step goes on from the report that completes its inputs, after this event has ended.
    if (run !== undefined && this.#enqueueIfJoined(run) && activity) activity.followers++;
    while (!this.#alone && this.#working < (this.#suspects.length > 0 ? 1 : this.#params.concurrency)) {
      this.#alone = this.#suspects.length > 0;
      const next = this.#suspects.shift() ?? this.#ready.shift();
      if (next === undefined) break;
      this.#working++;
      this.#work(next).catch(
        (error) =>
          this.#ending.signal.aborted ||
          this.#runState.inTurn(() => {
            throw error;
          }),
      );
    }
    if (this.#working === 0 && this.#instance.inbox.complete) this.#runState.close();
  }

  async shutdown(): Promise<void> {
    this.#ending.abort(new Error("The workflow has stopped."));
    const { runs, state } = this.#runState;
    this.#instance.log.debug(`Open runs: ${runs.size}. Saved entries: ${state.size}.`);
  }

  #enqueueIfJoined(run: string): boolean {
    const { runs, state } = this.#runState;
    const isJoined = runs.get(run)?.reports.size === this.#step.sources.length;
    if (isJoined) (state.has(run) ? this.#suspects : this.#ready).push(run);
    return isJoined;
  }

  async #work(run: string): Promise<void> {
    const [runState, step, { session }] = [this.#runState, this.#step, this.#instance];
    const { reports, trace } = runState.runs.get(run) as OpenRun;
    const eventTrace = new EventTrace(session.tracer);
    const activity = session.tracer.beginWork(`step ${step.id}`, trace, { "headrace.run": run }, true);
    eventTrace.begin(activity);
    const log = session.reporter.logger(() => eventTrace.context, { run });
    const tally = {
      begun: runState.state.get(run) ?? 0,
      limit: Math.max(step.tries, this.#params.step.work.kind === "task" ? 1 : MIN_CRASHES),
      begin: (tries: number) => runState.commit(() => void runState.state.set(run, tries)),
    };
    const setting = { run, log, signal: this.#ending.signal, now: () => session.tracer.clock.now() };
    const [report, bytes] = sendable(
      await withActivity(activity, session.tracer, () =>
        perform(step, reports, setting, session.ledger.durable ? tally : undefined),
      ),
    );
    if (report.failure?.step === step.id) log.warn(`Run ${run} failed here: ${report.failure.message}`);
    await runState.inTurn(() => {
      runState.send(report, bytes, eventTrace);
      runState.forget(run);
      eventTrace.end(report.failure && (report.failure.cause ?? report.failure.message));
      this.#working--;
      this.#alone = false;
    });
  }
}

function sendable(report: Report): [Report, Uint8Array] {
  try {
    return [report, packed(report)];
  } catch (error) {
    const failure = { ...report, ...failed(report.step, error) };
    return [failure, packed(failure)];
  }
}
