import { expect, test } from "vitest";
import type { TapPage, Topic } from "../protocol/inspect/topics.ts";
import { TapReader } from "./tap-reader.ts";

const envelope = { sentAt: 0, traceparent: "" };
const attempt = (epoch: number, joinedAfter: number, sent: number, over = false) => ({
  replica: 0,
  epoch,
  joinedAfter,
  sent,
  over,
});
const piece = (epoch: number, seq: number, offset = 0, size = 1) => ({
  replica: 0,
  epoch,
  seq,
  offset,
  size,
  bytes: "AA==",
  envelope: offset === 0 ? envelope : undefined,
});

async function readAll(pages: Pick<TapPage, "lives" | "pieces">[]) {
  const tap = async () => ({ ...(pages.shift() as TapPage), more: true, ended: pages.length === 0 });
  const reader = new TapReader({ tap, untap: async () => null }, {} as Topic);
  const read = [];
  while (!reader.ended) for (const { epoch, seq } of await reader.read()) read.push([epoch, seq]);
  return { read, skipped: reader.skipped, missedEnd: reader.missedEnd };
}

test("a message with a piece on a lost page counts as skipped", async () => {
  const outcome = await readAll([
    { lives: [attempt(1, 10, 12)], pieces: [piece(1, 11, 0, 3)] },
    { lives: [attempt(1, 10, 12, true)], pieces: [piece(1, 11, 2, 3), piece(1, 12)] },
  ]);
  expect(outcome).toEqual({ read: [[1, 12]], skipped: 1, missedEnd: false });
});

test("a new attempt is counted from its first message, and an end out of sight is admitted", async () => {
  const outcome = await readAll([
    { lives: [attempt(1, 10, 11)], pieces: [piece(1, 11)] },
    { lives: [attempt(2, 4, 5, true)], pieces: [piece(2, 5)] },
  ]);
  expect(outcome).toEqual({
    read: [
      [1, 11],
      [2, 5],
    ],
    skipped: 4,
    missedEnd: true,
  });
});
