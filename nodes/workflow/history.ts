/** Keeps the records that `headrace runs` shows. */
import { messageOf } from "../../graph/errors.ts";
import { CONDUCTOR, type ConductorParams } from "../../graph/workflow/plan.ts";
import { KEPT_RUNS, type RunRecord, runKey } from "../../mesh/protocol/inspect/runs.ts";
import { isSampled, traceIdOf } from "../../mesh/telemetry/context.ts";
import type { OperatorInstance } from "../../node-api/runtime/operator-instance.ts";
import { Store } from "../../node-api/typescript/store.ts";
import type { Report, Reports, StepResult } from "../../node-api/typescript/workflow/step.ts";
import { displayJson } from "./display.ts";
import type { RunState } from "./run-state.ts";

/** A run that ends sooner is written only once. */
const DELAY_MS = 250;
const MAX_PREVIEW = 2000;
/** In characters, for all of a record's previews. It keeps the record within the store's limit. */
const PREVIEW_BUDGET = 60_000;

export class History {
  readonly #instance: OperatorInstance;
  readonly #params: ConductorParams;
  readonly #runState: RunState;
  readonly #store: Store;
  readonly #timers = new Map<string, NodeJS.Timeout>();
  #latest = 0;
  #warned = false;

  constructor(instance: OperatorInstance, params: ConductorParams, runState: RunState) {
    this.#instance = instance;
    this.#params = params;
    this.#runState = runState;
    this.#store = new Store(instance.session.daemon, instance.session.signal);
  }

  touch(run: string): void {
    this.#latest = Math.max(this.#latest, Number(run));
    if (!this.#timers.has(run))
      this.#timers.set(run, setTimeout(() => this.#write(run, "running"), DELAY_MS).unref());
  }

  close(run: string, state: RunRecord["state"], verdict?: StepResult): Promise<void> {
    return this.#write(run, state, verdict);
  }

  async #write(run: string, state: RunRecord["state"], verdict?: StepResult): Promise<void> {
    clearTimeout(this.#timers.get(run));
    this.#timers.delete(run);
    if (Number(run) + KEPT_RUNS <= this.#latest) return;
    try {
      await this.#store.set(runKey(run), JSON.stringify(this.#recordOf(run, state, verdict)));
    } catch (error) {
      if (!this.#warned) this.#instance.log.warn(`"headrace runs" will lack some runs: ${messageOf(error)}`);
      this.#warned = true;
    }
  }

  #recordOf(run: string, state: RunRecord["state"], { failure, value }: StepResult = {}): RunRecord {
    const { members, sources } = this.#params;
    const reports = this.#runState.runs.get(run)?.reports as Reports;
    const first = reports.get(CONDUCTOR) as Report;
    const { trigger, traceparent } = this.#runState.state.get(run);
    const context = { traceparent, tracestate: undefined };
    const show = (shown: unknown): string =>
      previewOf(shown, Math.min(MAX_PREVIEW, PREVIEW_BUDGET / members.length));
    const steps = members.map((id, index): RunRecord["steps"][number] => {
      const report = reports.get(id);
      const { outcome = null, tries = 0, startedAt = null, endedAt = null } = report ?? {};
      const pending = sources[index]?.every((source) => reports.has(source)) ? "running" : "waiting";
      const ended = outcome === null ? "skipped" : report?.failure ? "failed" : "succeeded";
      return {
        id,
        state: report ? ended : pending,
        outcome,
        values: outcome === null ? null : show(report?.value),
        tries,
        startedAt,
        endedAt,
      };
    });
    return {
      version: 1,
      id: run,
      trigger,
      state,
      startedAt: first.startedAt,
      endedAt: state === "running" ? null : this.#instance.session.tracer.clock.now(),
      error: failure ? `${failure.step}: ${failure.message.slice(0, MAX_PREVIEW)}` : null,
      traceId: isSampled(context) ? traceIdOf(context) : null,
      values: show(first.value),
      result: state === "succeeded" ? show(value) : null,
      steps,
    };
  }
}

function previewOf(value: unknown, limit: number): string {
  try {
    const text = displayJson(value);
    return text.length > limit ? `${text.slice(0, limit)}…` : text;
  } catch {
    return "a value that refers to itself";
  }
}
