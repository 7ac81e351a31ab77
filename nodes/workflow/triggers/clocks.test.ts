import { expect, onTestFinished, test, vi } from "vitest";
import { cron, interval } from "./clocks.ts";

const sleep = vi.hoisted(() => vi.fn(async (wait: number) => vi.setSystemTime(Date.now() + wait)));
vi.mock("node:timers/promises", () => ({ setTimeout: sleep }));

test("an interval whose timer fires early does not tick twice in one period", async () => {
  let now = 0;
  const clock = vi.spyOn(performance, "now").mockImplementation(() => now);
  sleep.mockImplementation(async (wait) => {
    now += Math.max(0, wait - 0.5);
  });
  onTestFinished(() => {
    clock.mockRestore();
    sleep.mockReset();
  });
  const times = [];
  await interval.run({ every: 100, count: 4 }, { fire: async () => times.push(Math.round(now / 100)) });
  expect(times).toEqual([0, 1, 2, 3]);
});

test("cron keeps to its zone's clock when that changes, and tells of the times that it missed", async () => {
  vi.useFakeTimers({ toFake: ["Date"], now: new Date("2026-03-28T00:00Z") });
  onTestFinished(() => void vi.useRealTimers());
  const [fire, warn] = [vi.fn(), vi.fn()];
  const position = { tick: 5, last: new Date("2026-03-26T08:00Z") };
  await cron.run(
    { schedule: "0 9 * * *", time_zone: "Europe/Berlin", count: 7 },
    { fire, position, log: { warn } },
  );
  expect(fire.mock.calls.map(([{ tick, time }]) => [tick, time.toISOString()])).toEqual([
    [5, "2026-03-28T08:00:00.000Z"],
    [6, "2026-03-29T07:00:00.000Z"],
  ]);
  expect(warn.mock.calls).toEqual([[expect.stringContaining("from 2026-03-27T08:00")]]);
});
