/** What a task graph must satisfy, whether it is given to `execGraph`, exported or written in YAML. */
import { type Issue, maxProblems, quote } from "../problems.ts";
import { didYouMean } from "../text/suggest.ts";
import { describeCycle, inOrder } from "./order.ts";

export const DEFAULT_BACKOFF_MS = 100;

export function checkTasks(
  target: string,
  tasks: readonly { name: string; deps?: readonly string[] | null }[],
): Issue[] {
  const issues: Issue[] = [];
  const needs = new Map<string, readonly string[]>();
  for (const [index, { name, deps }] of tasks.entries()) {
    if (needs.has(name))
      issues.push({
        path: ["tasks", index, "name"],
        message: `two tasks have the name ${quote(name)}. Rename one.`,
      });
    needs.set(name, deps ?? []);
  }
  for (const [index, { name, deps }] of tasks.entries()) {
    for (const [place, dep] of (deps ?? []).entries()) {
      if (needs.has(dep) || issues.length > maxProblems) continue;
      const message = `task ${quote(name)} depends on ${quote(dep)}, which is not a task.${didYouMean(dep, needs.keys())}`;
      issues.push({ path: ["tasks", index, "deps", place], message });
    }
  }
  if (!needs.has(target))
    issues.push({
      path: ["target"],
      message: `the target ${quote(target)} is not a task.${didYouMean(target, needs.keys())}`,
    });
  const { cycle } = inOrder(needs);
  if (cycle) {
    const path = ["tasks", tasks.findIndex(({ name }) => name === cycle[0]), "deps"];
    issues.push({ path, message: `these tasks depend on each other in a cycle: ${describeCycle(cycle)}.` });
  }
  return issues;
}
