/**
 * Triggers that fire on a schedule. An event that is missed, while runs are at their limit, is skipped with a
 * warning.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { Cron } from "croner";
import { z } from "zod";
import { messageOf } from "../../../graph/errors.ts";
import { duration } from "../../../graph/schema/values.ts";
import { trigger } from "../../../node-api/typescript/workflow/components.ts";

const count = z.int().positive().optional();
const outports = { tick: z.int(), time: z.date() };
/** The wall clock may be set, or the machine may sleep. */
const LONGEST_SLEEP_MS = 60_000;

export const interval = trigger({
  scope: "core",
  name: "interval",
  config: { every: duration, count },
  outports,

  async run({ every, count = Number.POSITIVE_INFINITY }, { fire, position = 0, signal, log }) {
    let due = performance.now();
    for (let tick = position; tick < count; tick++) {
      await sleep(Math.max(0, Math.ceil(due - performance.now())), undefined, { signal });
      await fire({ tick, time: new Date() }, tick + 1);
      // A timer may fire a moment early.
      const missed = Math.max(0, Math.floor((performance.now() - due) / every));
      if (missed > 0 && missed * every >= 1000)
        log.warn(`Ticks that were skipped, since no run could start: ${missed}.`);
      due += every * (missed + 1);
    }
  },
});

const refusalOf = (make: () => unknown): string | undefined => {
  try {
    return void make();
  } catch (error) {
    return messageOf(error);
  }
};
const accepted = (make: (text: string) => unknown) =>
  z.string().superRefine((text, context) => {
    const message = refusalOf(() => make(text));
    if (message) context.addIssue({ code: "custom", message });
  });

export const cron = trigger({
  scope: "core",
  name: "cron",
  config: {
    schedule: accepted((pattern) => new Cron(pattern)),
    time_zone: accepted((timeZone) => new Intl.DateTimeFormat("en", { timeZone })).default("UTC"),
    count,
  },
  outports,

  async run(
    { schedule, time_zone: timezone, count = Number.POSITIVE_INFINITY },
    { fire, position, signal, log },
  ) {
    const times = new Cron(schedule, { timezone });
    let { tick, last }: { tick: number; last?: Date } = position ?? { tick: 0 };
    for (; tick < count; tick++) {
      const now = new Date(Math.max(Date.now(), Number(last ?? 0)));
      const [time, owed] = [times.nextRun(now), last && times.nextRun(last)];
      if (owed && owed < now)
        log.warn(`The times from ${owed.toISOString()} until now were skipped, since no run could start.`);
      if (!time) return;
      while (Date.now() < Number(time))
        await sleep(Math.min(Number(time) - Date.now(), LONGEST_SLEEP_MS), undefined, { signal });
      await fire({ tick, time }, { tick: tick + 1, last: time });
      last = time;
    }
  },
});
