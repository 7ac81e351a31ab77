import { expect, test } from "vitest";
import type { Span } from "../../mesh/telemetry/span.ts";
import { TraceStore } from "./traces.ts";

const source = { dataflow: "flow", node: "node", replica: 0, machine: "a" };
const span = (traceId: string, more: Partial<Span> = {}): Span => ({
  ...{ traceId, spanId: "1", name: "root", kind: "internal", start: 1, end: 2, attributes: {} },
  ...more,
});

test("a trace is outlined, found by its beginning, and forgotten with its dataflow", () => {
  const store = new TraceStore();
  store.add("one", source, [span("abc", { parentId: "1", name: "child", end: 9, error: "" }), span("abc")]);
  store.add("two", source, [span("abd")]);
  expect(store.outlines("one")).toEqual([
    { traceId: "abc", root: "root", start: 1, end: 9, spans: 2, failed: true },
  ]);
  expect(store.find("ab")).toHaveLength(3);
  store.keepOnly(new Set(["two"]));
  expect(store.find("ab")).toMatchObject([{ traceId: "abd", machine: "a" }]);
});

test("a busy dataflow loses its own oldest traces, and not a quiet one's", () => {
  const store = new TraceStore();
  store.add("quiet", source, [span("quiet")]);
  for (let index = 0; index < 50_000; index++) store.add("busy", source, [span(`${index}.`)]);
  expect(["quiet", "0.", "9999.", "49999."].map((id) => store.find(id).length)).toEqual([1, 0, 0, 1]);
});

test("one trace cannot fill the store", () => {
  const store = new TraceStore();
  store.add("one", source, Array(5000).fill(span("abc")));
  expect(store.find("abc")).toHaveLength(1000);
});
