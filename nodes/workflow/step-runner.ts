/**
 * Runs one step: it collects its sources' reports for each run, works on several runs at once, and reports each
 * result.
 */
import type { StepParams } from "../../graph/workflow/plan.ts";
import { Fifo } from "../../mesh/edge/fifo.ts";
import type { NodeEvent } from "../../node-api/runtime/inputs/events.ts";
import type { Running } from "../../node-api/runtime/operator-host/definition.ts";
import type { Unit } from "../../node-api/runtime/operator-instance.ts";
import { withActivity } from "../../node-api/runtime/tracing/author-spans.ts";
import { Work } from "../../node-api/runtime/tracing/event-trace.ts";
import { failed, perform, type Report, type Step } from "../../node-api/typescript/workflow/step.ts";
import { Desk, type OpenRun, packed } from "./run-state.ts";

/** A crash may be the fault of another run, or of the machine, so it takes this many to fail a workflow's step. */
const MIN_CRASHES = 3;

export class Performer implements Running {
  readonly #unit: Unit;
  readonly #step: Step;
  readonly #params: StepParams;
  readonly #desk: Desk;
  readonly #ready = new Fifo<string>();
  /**
   * The runs that were under way at a crash. Each is tried alone, so that the next crash is blamed on the right one.
   */
  readonly #suspects = new Fifo<string>();
  readonly #ending = new AbortController();
  #working = 0;
  #alone = false;

  constructor(unit: Unit, step: Step, params: StepParams) {
    this.#unit = unit;
    this.#step = step;
    this.#params = params;
    this.#desk = new Desk(unit);
    for (const run of this.#desk.runs.keys()) this.#enqueueIfJoined(run);
    void this.#desk.inTurn(() => {});
  }

  handle(event: NodeEvent): void {
    const run = this.#desk.take(event);
    if (run !== undefined) this.#enqueueIfJoined(run);
    while (!this.#alone && this.#working < (this.#suspects.length > 0 ? 1 : this.#params.concurrency)) {
      this.#alone = this.#suspects.length > 0;
      const next = this.#suspects.shift() ?? this.#ready.shift();
      if (next === undefined) break;
      this.#working++;
      this.#work(next).catch(
        (error) =>
          this.#ending.signal.aborted ||
          this.#desk.inTurn(() => {
            throw error;
          }),
      );
    }
    if (this.#working === 0 && this.#unit.inbox.complete) this.#desk.close();
  }

  async shutdown(): Promise<void> {
    this.#ending.abort(new Error("The workflow has stopped."));
    const { runs, state } = this.#desk;
    this.#unit.log.debug(`Open runs: ${runs.size}. Saved entries: ${state.size}.`);
  }

  #enqueueIfJoined(run: string): void {
    const { runs, state } = this.#desk;
    if (runs.get(run)?.reports.size === this.#step.sources.length)
      (state.has(run) ? this.#suspects : this.#ready).push(run);
  }

  async #work(run: string): Promise<void> {
    const [desk, step, { session }] = [this.#desk, this.#step, this.#unit];
    const { reports, trace } = desk.runs.get(run) as OpenRun;
    const work = new Work(session.tracer);
    const activity = session.tracer.beginWork(`step ${step.id}`, trace, { "headrace.run": run });
    work.begin(activity);
    const log = session.reporter.logger(() => work.context, { run });
    const tally = {
      begun: desk.state.get(run) ?? 0,
      limit: Math.max(step.tries, this.#params.step.work.kind === "task" ? 1 : MIN_CRASHES),
      begin: (tries: number) => desk.commit(() => void desk.state.set(run, tries)),
    };
    const setting = { run, log, signal: this.#ending.signal, now: () => session.tracer.clock.now() };
    const [report, bytes] = sendable(
      await withActivity(activity, session.tracer, () =>
        perform(step, reports, setting, session.ledger.durable ? tally : undefined),
      ),
    );
    if (report.failure?.step === step.id) log.warn(`Run ${run} failed here: ${report.failure.message}`);
    await desk.inTurn(() => {
      desk.send(report, bytes, work);
      desk.forget(run);
      work.end(report.failure && (report.failure.cause ?? report.failure.message));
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
