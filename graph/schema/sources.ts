/** What an input reads: `node/output`, or a timer. */
import { HeadraceError } from "../errors.ts";
import type { Input } from "../graph.ts";
import { quote } from "../problems.ts";
import { maxDurationMs } from "../text/quantities.ts";
import { didYouMean } from "../text/suggest.ts";

export const timerAdvice =
  "A timer is written headrace/timer/millis/100, headrace/timer/secs/5 or headrace/timer/hz/30.";

const periods = new Map<string, (amount: number) => number>([
  ["nanos", (amount) => amount / 1e6],
  ["micros", (amount) => amount / 1000],
  ["millis", (amount) => amount],
  ["secs", (amount) => amount * 1000],
  ["hz", (amount) => 1000 / amount],
]);

export function isTimer(source: string): boolean {
  return /^(dora|headrace)\/timer\//.test(source);
}

/** A node's id holds no slash, so the first one ends it; an output's id may hold more. */
export function parseSource(source: string): Input["source"] {
  if (isTimer(source)) return { kind: "timer", periodMs: periodOf(source) };
  const [, node, output] = /^([^/]+)\/(.+)$/s.exec(source) ?? [];
  if (node && output) return { kind: "output", node, output };
  throw new HeadraceError("invalid", `${quote(source)} is not a source. Write node/output, or a timer.`);
}

/** `queryable` begins with its operator's id, if the node has several. */
export function parseQueryTarget(target: string): { node: string; queryable: string } {
  const [, node, queryable] = /^([^/]+)\/(.+)$/s.exec(target) ?? [];
  if (node && queryable) return { node, queryable };
  throw new HeadraceError(
    "invalid",
    `${quote(target)} is not a queryable. Write node/queryable, or node/operator/queryable.`,
  );
}

function periodOf(source: string): number {
  const [, , unit = "", ...rest] = source.split("/");
  const amount = rest.join("/");
  const period = periods.get(unit);
  if (!period || !/^(\d+(\.\d+)?|\.\d+)$/.test(amount)) {
    const advice = (!period && didYouMean(unit, periods.keys())) || ` ${timerAdvice}`;
    throw new HeadraceError("invalid", `${quote(source)} is not a timer.${advice}`);
  }
  const periodMs = period(Number(amount));
  if (periodMs >= 1 && periodMs <= maxDurationMs) return periodMs;
  throw new HeadraceError("invalid", `the period of ${quote(source)} must be between 1ms and 24 days.`);
}
