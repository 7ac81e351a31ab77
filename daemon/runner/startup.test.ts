import { expect, onTestFinished, test, vi } from "vitest";
import { compile } from "../../graph/compile/compile.ts";
import type { GraphNode } from "../../graph/graph.ts";
import { Startup } from "./startup.ts";

const MINUTE_MS = 60_000;

/** Returns when and why it fails, within two hours. Its last output is at `quietAt`, and it connects at `connectsAt`. */
function outcomeOf(keys: object, quietAt: number, connectsAt = Number.POSITIVE_INFINITY) {
  vi.useFakeTimers({ now: 0 });
  onTestFinished(() => void vi.useRealTimers());
  const failures: [number, string][] = [];
  new Startup({
    title: "it",
    node: compile({ nodes: [{ id: "a", path: "a", ...keys }] }).graph?.nodes[0] as GraphNode,
    isAwaited: () => Date.now() < connectsAt && failures.length === 0,
    silentMs: () => Math.max(0, Date.now() - quietAt),
    onChange() {},
    warn() {},
    fail: (detail) => failures.push([Date.now() / MINUTE_MS, detail]),
    after: (delayMs, action) => setTimeout(action, delayMs),
  }).limit(false);
  vi.advanceTimersByTime(120 * MINUTE_MS);
  return failures;
}

test("by default, a node is waited for until it has been silent for ten minutes, and for an hour at most", () => {
  expect(outcomeOf({}, 0, 9 * MINUTE_MS)).toEqual([]);
  expect(outcomeOf({}, 0)).toEqual([[10, expect.stringContaining("has written nothing for 10m")]]);
  expect(outcomeOf({}, 25 * MINUTE_MS)).toEqual([[35, expect.any(String)]]);
  expect(outcomeOf({}, 100 * MINUTE_MS)).toEqual([
    [60, expect.stringContaining("did not connect within 1h")],
  ]);
});

test.each([0.5, 90])("a start_timeout of %d minutes holds, whatever the node writes", (minutes) => {
  for (const quietAt of [0, 100 * MINUTE_MS])
    expect(outcomeOf({ start_timeout: `${minutes * 60}s` }, quietAt)).toEqual([
      [minutes, expect.any(String)],
    ]);
});
