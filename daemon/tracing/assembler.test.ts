import { expect, test } from "vitest";
import { randomId } from "../../mesh/telemetry/context.ts";
import { arrivalSpans, endSpan, processSpan, sendSpan } from "../../mesh/telemetry/hop-spans.ts";
import type { Span } from "../../mesh/telemetry/span.ts";
import { PATIENCE_MS, SpanAssembler } from "./assembler.ts";

const input = { subject: "", spec: { from: { node: "a", output: "out" }, to: { node: "b", input: "in" } } };

/** A producer's and a consumer's daemon, on one clock. */
function machines() {
  const clock = { now: 0 };
  const exported: Span[] = [];
  const owner = { export: (spans: Span[]) => exported.push(...spans) };
  const producer = new SpanAssembler(
    () => {},
    () => clock.now,
  );
  const consumer = new SpanAssembler(
    (_, progress) => producer.addProgress(progress),
    () => clock.now,
  );
  const pass = (ms: number) => {
    clock.now += ms;
    consumer.sweep();
    producer.sweep();
  };
  const sends = () => exported.filter(({ kind }) => kind === "producer");
  return { producer, consumer, owner, exported, sends, pass };
}

function sent(start: number, readers = 1): Span {
  const place = { traceId: randomId(32), spanId: randomId(16) };
  return endSpan(sendSpan(place, { name: "a/out", subject: "" }, 0, start), start + 1, readers);
}

/** The spans of a delivery. The last is the handler's. */
function delivered({ traceId, spanId: parentId, start }: Span, end: number): Span[] {
  const message = { seq: 1, bytes: 0, sentAt: start, arrivedAt: start + 2, takenAt: start + 3 };
  const arrival = arrivalSpans({ traceId, spanId: randomId(16), parentId }, input, message, true);
  const handler = processSpan({ traceId, spanId: randomId(16), parentId: arrival[0].spanId }, input, message);
  return [...arrival, endSpan(handler, end, 0)];
}

test("a send waits for each of its readers, whether their reports come before it or after", () => {
  const { producer, consumer, owner, sends } = machines();
  const send = sent(100, 2);
  consumer.add(owner, delivered(send, 900));
  producer.add(owner, [send]);
  expect(sends()).toEqual([]);
  consumer.add(owner, delivered(send, 500));
  expect(sends()).toMatchObject([{ end: 900, attributes: { "headrace.own_duration_ms": 1 } }]);
  expect([producer.holdsSpans, consumer.holdsSpans]).toEqual([false, false]);
});

test("a handler that never returns leaves a trace up to its queue", () => {
  const { producer, consumer, owner, exported, pass } = machines();
  const send = sent(100);
  producer.add(owner, [send]);
  consumer.add(owner, delivered(send, 0).slice(0, -1));
  pass(1000);
  expect(exported).toHaveLength(2);
  for (const _ of [1, 2]) pass(PATIENCE_MS + 1);
  const incomplete = exported.filter(({ attributes }) => attributes["headrace.incomplete"]);
  expect(incomplete.map(({ name, end }) => [name, end])).toEqual([
    ["deliver a/out", 103],
    ["send a/out", 103],
  ]);
});

test("a message in a long queue is waited for while the queue moves, and one that was dropped is not", () => {
  const { producer, consumer, owner, sends, pass } = machines();
  const [dropped, ...queued] = [0, 1, 2, 3, 4].map((start) => sent(start));
  producer.add(owner, [dropped, ...queued]);
  for (const send of queued) {
    pass(PATIENCE_MS / 2);
    consumer.add(owner, delivered(send, 1000));
  }
  const incomplete = sends().filter(({ attributes }) => attributes["headrace.incomplete"]);
  expect([sends().length, incomplete.map(({ spanId }) => spanId)]).toEqual([5, [dropped.spanId]]);
});

test("it holds a bounded number of spans, and loses none", () => {
  const { producer, owner, exported } = machines();
  const all = Array.from({ length: 50_500 }, (_, start) => sent(start));
  producer.add(owner, all);
  expect(exported.map(({ start }) => start)).toEqual(all.slice(0, 5500).map(({ start }) => start));
  producer.giveUpAll();
  expect(exported).toHaveLength(all.length);
});

test("an author's span encloses a send that comes just after its end", () => {
  const { producer, consumer, owner, exported, pass } = machines();
  const own = { ...sent(0), kind: "internal", assembly: undefined };
  const send = { ...sent(5), traceId: own.traceId, parentId: own.spanId };
  producer.add(owner, [own, send]);
  consumer.add(owner, delivered(send, 900));
  pass(1001);
  expect(exported.at(-1)).toMatchObject({ spanId: own.spanId, end: 900 });
  expect(exported.at(-1).attributes["headrace.incomplete"]).toBeUndefined();
});

test("an author's spans that name each other as parents are exported", () => {
  const { producer, owner, exported } = machines();
  const [a, b] = [randomId(16), randomId(16)];
  const own = (spanId: string, parentId: string) => ({
    ...sent(0),
    traceId: "t",
    spanId,
    parentId,
    assembly: undefined,
  });
  producer.add(owner, [{ ...own(a, b), assembly: { awaits: 1, awaited: false } }, own(b, a), own(b, b)]);
  producer.giveUpAll();
  expect(exported).toHaveLength(3);
});
