import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { encode } from "../../../mesh/arrow/encode.ts";
import { Clock, monotonic } from "../../../mesh/system/clock.ts";
import { InputPort } from "./input-port.ts";

const HOUR = 3_600_000;

/** An input with one message, which has waited `queuedMs`. */
function inputWith({ queuedMs, deadlineMs }) {
  const clock = new Clock();
  const delivery = {
    message: { body: encode(1), envelope: {} },
    arrivedAt: clock.now() - queuedMs,
    queuedAt: monotonic() - queuedMs,
    receiver: { settle() {} },
  };
  const session = {
    tracer: { clock, beginProcess() {} },
    letters: {
      isSuspicious: () => false,
      setAsideIn: () => undefined,
      hasRetry: () => false,
      isSetAside: () => false,
    },
    ledger: { restartable: false },
  };
  const inlet = { spec: { from: {}, to: {} }, take: () => delivery };
  const port = new InputPort(session, { name: "in", input: { id: "in" }, inlet, deadlineMs });
  return { clock, take: () => port.take({ begin() {} }), finish: () => port.finish({ delivery }) };
}

/** Handles one message. Cluster time is corrected by `correctionMs` while it is queued or handled. */
function handle(when: string, { queuedMs, correctionMs }) {
  const { clock, take, finish } = inputWith({ queuedMs, deadlineMs: HOUR });
  if (when === "handled") take();
  clock.offset += correctionMs;
  if (when === "queued") take();
  return finish();
}

test.each(["queued", "handled"])(
  "a correction of cluster time while a message is %s makes up no miss",
  (when) => {
    expect(handle(when, { queuedMs: 0, correctionMs: 3 * HOUR })).toBeUndefined();
  },
);

test.each(["queued", "handled"])(
  "a correction of cluster time while a message is %s hides no miss",
  (when) => {
    const event = handle(when, { queuedMs: 2 * HOUR, correctionMs: -3 * HOUR });
    expect(event).toMatchObject({ type: "deadline-missed", id: "in" });
    expect(event.lateMs / HOUR).toBeCloseTo(1, 1);
  },
);

test("a small correction, after which cluster time stands still for a while, hides no miss", async () => {
  const { clock, take, finish } = inputWith({ queuedMs: 0, deadlineMs: 10 });
  take();
  clock.offset -= 500;
  await sleep(30);
  expect(finish()).toMatchObject({ type: "deadline-missed" });
});
