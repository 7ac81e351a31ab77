/** What `execGraph` takes for each task, in microseconds. Every size is run for the same number of tasks in all. */
import { execGraph, type Task } from "../../node-api/typescript/workflow/tasks.ts";

const TOTAL = 200_000;

export async function taskCost(shape: "chain" | "fan", size: number): Promise<number> {
  const names = Array.from({ length: size }, (_, index) => `t${index}`);
  const depsOf = (index: number): string[] => {
    if (shape === "fan" && index === size - 1) return names.slice(1, -1);
    return index === 0 ? [] : [`t${shape === "chain" ? index - 1 : 0}`];
  };
  const tasks = names.map((name, index): Task => ({ name, deps: depsOf(index), fun: () => index }));
  const start = performance.now();
  for (let done = 0; done < TOTAL; done += size) await execGraph(`t${size - 1}`, tasks);
  return ((performance.now() - start) * 1000) / TOTAL;
}
