import { expect, test } from "vitest";
import { afterHop, beginJourney, firstEdgeOf, originOf, stagesOf } from "./journey.ts";

const START = 1_800_000_000_000;
const hop = (edge: string, sent: number, arrived: number, taken: number, ended: number) => ({
  edge: edge.repeat(8),
  sentAt: START + sent,
  arrivedAt: START + arrived,
  takenAt: START + taken,
  endedAt: START + ended,
});

test("a message from its source needs no journey", () => {
  expect([originOf(undefined, START), firstEdgeOf(undefined)]).toEqual([START, undefined]);
  expect(stagesOf(undefined, hop("a", 0, 1, 3, 7))).toEqual([{ edge: "aaaaaaaa", times: [0, 1, 2, 4] }]);
});

test("each stage of each hop has its time, with the waits for credit", () => {
  const journey = afterHop(beginJourney(START), hop("a", 5, 6, 8, 11.5));
  expect([originOf(journey, START + 2000), firstEdgeOf(journey)]).toEqual([START, "aaaaaaaa"]);
  expect(stagesOf(journey, hop("b", 20, 21, 21, 30))).toEqual([
    { edge: "aaaaaaaa", times: [5, 1, 2, 3.5] },
    { edge: "bbbbbbbb", times: [8.5, 1, 0, 9] },
  ]);
});

test("a very long journey stops growing, and its hops that are not listed are blamed on no stage", () => {
  let journey: string | undefined;
  for (let n = 0; n < 1000; n++) journey = afterHop(journey, hop("c", n, n, n, n + 1));
  expect(journey.length).toBeLessThan(2100);
  expect(originOf(journey, START + 2000)).toBe(START);
  expect(stagesOf(journey, hop("d", 1000, 1001, 1002, 1003)).at(-1).times).toEqual([0, 1, 1, 1]);
});

test("a malformed journey gives numbers all the same", () => {
  for (const journey of [";", "f", "1;2,3", ";;,,,,", `${"9".repeat(400)};a,1,1,1,1`]) {
    expect(originOf(journey, START)).toBeLessThanOrEqual(START);
    const times = stagesOf(journey, hop("a", 0, 1, 2, 3)).flatMap((stage) => stage.times);
    expect(times.every(Number.isFinite), journey).toBe(true);
  }
});
