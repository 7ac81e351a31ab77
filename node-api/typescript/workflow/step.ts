/**
 * What tasks and the steps of workflows have in common: each waits for a report from every source, decides whether
 * to run, and retries.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { HeadraceError, messageOf } from "../../../graph/errors.ts";
import { formatDuration } from "../../../graph/text/quantities.ts";
import { ERROR_OUTCOME, type RetryPolicy } from "../../../graph/workflow/plan.ts";
import type { Logger } from "../../runtime/daemon-client/reporter.ts";

const MAX_BACKOFF_MS = 60_000;

export interface StepResult {
  /** Absent for a step that was skipped. */
  outcome?: string;
  value?: unknown;
  /** With the outcome `error`: the first cause, which may be an earlier step's. */
  failure?: { step: string; message: string; cause?: unknown };
}

/** The one message that each step sends in each run. */
export interface Report extends StepResult {
  run: string;
  step: string;
  /** The failed steps that it has dealt with. */
  handled: string[];
  tries: number;
  startedAt: number;
  endedAt: number;
}

/** By step. */
export type Reports = ReadonlyMap<string, Report>;

export interface Setting {
  run: string;
  signal: AbortSignal;
  log: Logger;
  now(): number;
}

export interface Step extends RetryPolicy {
  id: string;
  sources: readonly string[];
  /** Lists the sources that make the step run. It is skipped if there are none. */
  causes(reports: Reports, setting: Setting): readonly string[];
  /** Does the step's work. What it returns is final, and if it throws it is tried again. */
  act(reports: Reports, setting: Setting): Promise<StepResult>;
  /** Gives the result of a failure, once the tries are used up. */
  blame?(reports: Reports): StepResult | undefined;
}

/** Counts the tries of a step across restarts of its process. */
export interface Tally {
  /** The tries that earlier attempts began. The last of them ended with its process. */
  begun: number;
  /** The most tries that may end in a crash. */
  limit: number;
  /** Resolves once the try is on record. */
  begin(tries: number): Promise<void>;
}

export function failed(step: string, cause: unknown): StepResult {
  const message = messageOf(cause);
  return { outcome: ERROR_OUTCOME, value: { message }, failure: { step, message, cause } };
}

/** It rejects only if the setting's signal is aborted. */
export async function perform(
  step: Step,
  reports: Reports,
  setting: Setting,
  tally?: Tally,
): Promise<Report> {
  const report: Report = {
    run: setting.run,
    step: step.id,
    handled: [],
    tries: tally?.begun ?? 0,
    startedAt: setting.now(),
    endedAt: 0,
  };
  try {
    const causes = step.causes(reports, setting);
    report.handled = causes.filter((source) => reports.get(source)?.failure);
    if (tally && tally.begun >= tally.limit)
      throw new HeadraceError("failed", "its process ended while it ran.");
    if (causes.length > 0) Object.assign(report, await persist(step, reports, setting, report, tally));
  } catch (error) {
    setting.signal.throwIfAborted();
    Object.assign(report, step.blame?.(reports) ?? failed(step.id, error));
  }
  report.endedAt = setting.now();
  return report;
}

async function persist(
  step: Step,
  reports: Reports,
  setting: Setting,
  count: { tries: number },
  tally?: Tally,
): Promise<StepResult> {
  for (;;) {
    setting.signal.throwIfAborted();
    count.tries++;
    if (tally) await tally.begin(count.tries);
    try {
      return await (step.timeoutMs === undefined
        ? step.act(reports, setting)
        : inTime(step, step.timeoutMs, reports, setting));
    } catch (error) {
      if (count.tries >= step.tries || setting.signal.aborted) throw error;
      setting.log.warn(`Try ${count.tries} of "${step.id}" failed: ${messageOf(error)}`);
      const wait = Math.min(
        step.backoffMs * 2 ** (count.tries - 1),
        Math.max(step.backoffMs, MAX_BACKOFF_MS),
      );
      if (wait > 0) await sleep(wait, undefined, { signal: setting.signal });
    }
  }
}

/** A try that takes too long has its signal aborted, and is not waited for. */
function inTime(step: Step, limitMs: number, reports: Reports, setting: Setting): Promise<StepResult> {
  const own = new AbortController();
  return new Promise<StepResult>((resolve, reject) => {
    const timer = setTimeout(
      () => own.abort(new HeadraceError("failed", `it took longer than ${formatDuration(limitMs)}.`)),
      limitMs,
    );
    const cancel = (): void => own.abort(setting.signal.reason);
    const release = (): void => {
      clearTimeout(timer);
      forget();
    };
    const forget = onAbort(setting.signal, cancel);
    own.signal.addEventListener("abort", () => {
      release();
      reject(own.signal.reason);
    });
    step
      .act(reports, { ...setting, signal: own.signal })
      .then(resolve, reject)
      .finally(release);
  });
}

const listeners = new WeakMap<AbortSignal, Set<() => void>>();

/**
 * Keeps its own list of listeners: changing a signal's list takes linear time, and thousands of steps may share one
 * signal.
 */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  const all = listeners.get(signal) ?? new Set();
  if (!listeners.has(signal)) signal.addEventListener("abort", () => [...all].map((one) => one()));
  listeners.set(signal, all.add(listener));
  return () => void all.delete(listener);
}
