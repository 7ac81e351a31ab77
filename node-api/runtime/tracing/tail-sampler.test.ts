import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { newUndecidedTraceparent, traceIdOf } from "../../../mesh/telemetry/context.ts";
import { parseKeepRequest } from "../../../mesh/telemetry/keep-request.ts";
import { TailSampler } from "./tail-sampler.ts";

beforeEach(() => void vi.useFakeTimers({ toFake: ["setTimeout", "performance"] }));
afterEach(() => void vi.useRealTimers());

function samplerOf(replicas: number) {
  const requests = [];
  const link = {
    subscribe() {},
    flush() {},
    publish: (_, __, bytes) => requests.push(parseKeepRequest(bytes)),
  };
  const sampler = new TailSampler({ dataflow: { id: "d" }, node: { replicas }, replica: 0 }, link, () => {});
  const offer = (reason: string, ms: number) => {
    const traceparent = newUndecidedTraceparent();
    sampler.offer({ traceparent, timed: true }, reason, ms);
    return traceIdOf({ traceparent });
  };
  return { sampler, requests, offer };
}

test.each([1, 10])("a backlog gives few traces for each of %i replicas, and hides no stall", (replicas) => {
  const { requests, offer } = samplerOf(replicas);
  for (let ms = 0; ms < 20_000; ms++) {
    offer("budget", 500);
    vi.advanceTimersByTime(1);
  }
  expect(requests.length * replicas).toBeGreaterThan(100);
  expect(requests.length * replicas).toBeLessThanOrEqual(50 + 5 * 20 + replicas);
  const traceId = offer("slow handler", 250);
  expect(requests.at(-1)).toEqual({ traceId, reason: "slow handler" });
});

test("of those that wait for the quota, the slowest is kept, also by a process that is ending", () => {
  const { sampler, requests, offer } = samplerOf(50);
  const [first, , slowest] = [1, 20, 90, 30].map((ms) => offer("budget", ms));
  sampler.flush();
  expect(requests.map(({ traceId }) => traceId)).toEqual([first, slowest]);
});
