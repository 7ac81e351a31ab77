import { expect, test } from "vitest";
import { encode } from "../mesh/arrow/encode.ts";
import { Clock } from "../mesh/clock.ts";
import { InputPort } from "./input-port.ts";

const HOUR = 3_600_000;

/** Handles one message, which has waited `queuedMs`, while cluster time is corrected by `correctionMs`. */
function handle({ queuedMs, correctionMs }) {
  const clock = new Clock();
  const delivery = {
    message: { body: encode(1), envelope: {} },
    arrivedAt: clock.now() - queuedMs,
    receiver: { settle() {} },
  };
  const session = {
    tracer: { clock, beginProcess() {} },
    letters: { hasRetry: () => false, isSetAside: () => false },
    ledger: { watchful: false },
  };
  const inlet = { wiring: {}, take: () => delivery };
  const port = new InputPort(session, { name: "in", input: { id: "in" }, inlet, deadlineMs: HOUR });
  port.take({ begin() {} });
  clock.offset += correctionMs;
  return port.finish(delivery);
}

test("a correction of cluster time does not make up a missed deadline", () => {
  expect(handle({ queuedMs: 0, correctionMs: 3 * HOUR })).toBeUndefined();
});

test("a correction of cluster time does not hide a missed deadline", () => {
  const event = handle({ queuedMs: 2 * HOUR, correctionMs: -3 * HOUR });
  expect(event).toMatchObject({ type: "deadline-missed", id: "in" });
  expect(event.lateMs / HOUR).toBeCloseTo(1, 1);
});
