/** Steps that repeat their work. The step's tries and timeout apply to each iteration. */
import { HeadraceError } from "../../graph/errors.ts";
import { DEFAULT_OUTCOME, type Loop, type RetryPolicy } from "../../graph/workflow/plan.ts";
import { compileCondition, compileValue } from "../../graph/workflow/templates.ts";
import { giveTurn, overdueMs } from "../../node-api/runtime/yield-turn.ts";
import { perform, type Setting, type StepResult } from "../../node-api/typescript/workflow/step.ts";

const MAX_ITEMS = 100_000;

type Body = (scope: object, setting: Setting) => Promise<StepResult>;

export function looping(loop: Loop, step: RetryPolicy & { id: string }, body: Body): Body {
  async function iterate(scope: object, index: number, setting: Setting): Promise<unknown> {
    if (overdueMs() > 0) await giveTurn();
    const act = async (_: unknown, own: Setting): Promise<StepResult> => body({ ...scope, index }, own);
    const { value, failure } = await perform(
      { ...step, sources: [], causes: () => [step.id], act },
      new Map(),
      setting,
    );
    if (failure) throw new HeadraceError("failed", `at index ${index}, ${failure.message}`);
    return value;
  }

  if ("while" in loop) {
    const holds = compileCondition(loop.while);
    return async (scope, setting) => {
      let last: unknown;
      let index = 0;
      for (; holds({ ...scope, index, last }); index++) {
        if (index === loop.limit)
          throw new HeadraceError(
            "failed",
            `its condition still holds after ${index} iterations, its "max_iterations".`,
          );
        last = await iterate({ ...scope, last }, index, setting);
      }
      return { outcome: DEFAULT_OUTCOME, value: { last, iterations: index } };
    };
  }

  const itemsIn = compileValue(loop.each);
  return async (scope, setting) => {
    const items = itemsIn(scope);
    if (!Array.isArray(items) || items.length > MAX_ITEMS)
      throw new HeadraceError(
        "failed",
        `"for_each" must give a list, of up to ${MAX_ITEMS.toLocaleString("en")} items.`,
      );
    const results: unknown[] = [];
    const errors: unknown[] = [];
    let next = 0;
    const work = async (): Promise<void> => {
      while (next < items.length && errors.length === 0) {
        const index = next++;
        results[index] = await iterate({ ...scope, item: items[index] }, index, setting).catch((error) =>
          errors.push(error),
        );
      }
    };
    await Promise.all(Array.from({ length: loop.concurrency }, work));
    if (errors.length > 0) throw errors[0];
    return { outcome: DEFAULT_OUTCOME, value: { results } };
  };
}
