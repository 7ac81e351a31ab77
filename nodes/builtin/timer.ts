/** Emits `{ tick, time }` at a steady rate, the first at once. */
import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import { duration } from "../../graph/schema/values.ts";
import { maxDurationMs } from "../../graph/text/quantities.ts";
import { source } from "../../node-api/index.ts";

const NEXT_TICK = 0;

const params = z
  .strictObject({
    period: duration
      .refine((milliseconds) => milliseconds >= 1, "the shortest period is 1ms.")
      .optional()
      .describe("The time between ticks. 1s unless `frequency` is given."),
    frequency: z
      .number()
      .min(1000 / maxDurationMs)
      .max(1000)
      .optional()
      .describe("Ticks a second."),
    count: z.int().nonnegative().optional().describe("Ends after this many ticks."),
  })
  .refine(({ period, frequency }) => !(period && frequency), 'give "period" or "frequency", not both.');

export default source({
  params,
  init: () => new Map<number, number>(),
  async run({ params, state, signal, emit }) {
    const { frequency = 1, period = 1000 / frequency, count = Number.POSITIVE_INFINITY } = params;
    let due = performance.now();
    for (let tick = state.get(NEXT_TICK) ?? 0; tick < count; tick++) {
      const wait = due - performance.now();
      if (wait > 0) await sleep(Math.ceil(wait), undefined, { signal });
      state.set(NEXT_TICK, tick + 1);
      await emit({ tick, time: new Date() });
      // It keeps to its first schedule, and skips the turns that a slow consumer has made it miss.
      due += period * Math.max(1, Math.floor((performance.now() - due) / period));
    }
  },
});
