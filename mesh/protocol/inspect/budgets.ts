/** Latency budgets as people read them, in a terminal or on the dashboard. */
import { formatLatency } from "../../../graph/text/quantities.ts";
import type { EdgeStatus } from "../api.ts";
import type { Budget } from "./latency.ts";

/** The budgets among a status's edges. */
export function budgetsOf(edges: EdgeStatus[]): Budget[] {
  return edges.flatMap(({ to, budgetMs, overBudget = 0 }) =>
    budgetMs === undefined ? [] : [{ input: to, budgetMs, overBudget }],
  );
}

/** How many messages have exceeded a budget, as a sentence. */
export function describeBudget({ input, budgetMs, overBudget }: Budget): string {
  const messages = overBudget > 1 ? `${overBudget} messages were` : `${overBudget ? 1 : "No"} message was`;
  return `${messages} over the latency budget of "${input}", which is ${formatLatency(budgetMs)}.`;
}
