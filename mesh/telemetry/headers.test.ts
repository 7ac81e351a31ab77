import { expect, test } from "vitest";
import { readTraceHeaders } from "./headers.ts";

const ids = "4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7";
const traceparent = `00-${ids}-01`;

test("headers are found in any case, as text, lists or bytes", () => {
  const headers = { TraceParent: Buffer.from(traceparent), tracestate: ["a=1", " b=2"], BAGGAGE: "k=v;p" };
  expect(readTraceHeaders(headers)).toEqual({ traceparent, tracestate: "a=1,b=2", baggage: "k=v;p" });
});

test("a later version is read as far as version 00 goes", () => {
  expect(readTraceHeaders({ traceparent: `01-${ids}-01-more` }).traceparent).toBe(traceparent);
});

test.each([
  `ff-${ids}-01`,
  `${traceparent}-more`,
  traceparent.toUpperCase(),
  `00-${"0".repeat(32)}-00f067aa0ba902b7-01`,
  `00-${"1".repeat(32)}-${"0".repeat(16)}-01`,
  `${traceparent}\r\nHr-Seq: 1`,
  [traceparent, traceparent],
  7,
])("the traceparent %j is ignored with its tracestate, but the baggage is kept", (given) => {
  expect(readTraceHeaders({ traceparent: given, tracestate: "a=1", baggage: "k=v" })).toEqual({
    baggage: "k=v",
  });
});

test("members that are malformed or past the limits are dropped whole", () => {
  const many = Array.from({ length: 100 }, (_, index) => `k${index}=1`);
  const read = (list: string) => readTraceHeaders({ traceparent, tracestate: list, baggage: list });
  expect(read("a=é,b=1\r\nc: 2,,d,e=1")).toEqual({ traceparent, tracestate: "e=1", baggage: "e=1" });
  expect(read(many.join())).toEqual({
    traceparent,
    tracestate: many.slice(0, 32).join(),
    baggage: many.slice(0, 64).join(),
  });
  const full = `a=${"x".repeat(8190)}`;
  expect([read(`${full},b=1`).baggage, read(`${full}x,b=1`).baggage]).toEqual([full, "b=1"]);
});
