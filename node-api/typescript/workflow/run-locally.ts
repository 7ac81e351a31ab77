/** Runs some steps once within this process, where a function call passes on each report. */
import { DEFAULT_OUTCOME } from "../../../graph/workflow/plan.ts";
import { onAbort, perform, type Report, type Reports, type Setting, type Step } from "./step.ts";

/** Makes the report with which a run begins. */
export function firstReport(
  step: string,
  value: unknown,
  { run, now }: Pick<Setting, "run" | "now">,
): Report {
  return {
    run,
    step,
    outcome: DEFAULT_OUTCOME,
    value,
    handled: [],
    tries: 0,
    startedAt: now(),
    endedAt: now(),
  };
}

/** Resolves once every step has reported, and rejects as soon as the signal is aborted. */
export function runLocally(steps: readonly Step[], first: Report, setting: Setting): Promise<Reports> {
  const reports = new Map<string, Report>();
  const waiting = new Map<string, { step: Step; missing: number }[]>();
  for (const step of steps) {
    const join = { step, missing: step.sources.length };
    for (const source of step.sources) if (!waiting.get(source)?.push(join)) waiting.set(source, [join]);
  }
  let forget = (): void => {};
  return new Promise<Reports>((resolve, reject) => {
    const pass = (report: Report): void => {
      reports.set(report.step, report);
      for (const join of waiting.get(report.step) ?? [])
        if (--join.missing === 0) perform(join.step, reports, setting).then(pass, reject);
      if (reports.size > steps.length) resolve(reports);
    };
    setting.signal.throwIfAborted();
    forget = onAbort(setting.signal, () => reject(setting.signal.reason));
    pass(first);
  }).finally(() => forget());
}

/** The failures that no step has dealt with, earliest first. */
export function unhandled(members: readonly string[], reports: Reports): Report[] {
  const all = members.map((id) => reports.get(id) as Report);
  const handled = new Set(all.flatMap((report) => report.handled));
  return all
    .filter(({ step, failure }) => failure && !handled.has(step))
    .sort((a, b) => a.endedAt - b.endedAt);
}
