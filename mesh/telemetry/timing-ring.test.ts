import { expect, test } from "vitest";
import { formatTraceparent, randomId } from "./context.ts";
import { ringSnapshotSchema, type Span } from "./span.ts";
import { HOP_PARTS, TimingRing } from "./timing-ring.ts";

const output = { name: "a/out", subject: "subject" };
const input = {
  subject: "subject",
  spec: { from: { node: "a", output: "out" }, to: { node: "b", input: "in" } },
};
const SENT_AT = 1_800_000_000_000.001;

const contextOf = (id: string) => ({ traceparent: formatTraceparent(id, randomId(16), false) });

function ringOf(replica: number, snapshot?) {
  const spans: Span[] = [];
  return { spans, ring: new TimingRing(replica, (span) => spans.push(span), snapshot) };
}
const send = (ring: TimingRing, id: string) =>
  ring.addSend(contextOf(id), output, SENT_AT - 5, SENT_AT, 0, 1, 64);
const namesOf = (spans: Span[]) => spans.map(({ name }) => name.split(" ")[0]);

test("the two ends of an edge agree on the send's id, also after the producer has ended", () => {
  const [id, producer, consumer] = [randomId(32), ringOf(3), ringOf(0)];
  send(producer.ring, id);
  send(producer.ring, randomId(32));
  const snapshot = ringSnapshotSchema.parse(JSON.parse(JSON.stringify(producer.ring.takeSnapshot())));
  const heir = ringOf(3, snapshot);
  for (const { ring } of [producer, heir, heir, consumer]) ring.keep(id, "outlier");
  // The consumer finishes only after the request has come.
  const message = {
    seq: 1,
    bytes: 64,
    sentAt: SENT_AT,
    arrivedAt: SENT_AT + 1,
    takenAt: SENT_AT + 2,
    producer: 3,
  };
  consumer.ring.addHop(contextOf(id), HOP_PARTS.whole, input, message, SENT_AT + 9, 1, 0, undefined);

  expect(producer.spans).toEqual([]);
  expect(namesOf(heir.spans)).toEqual(["wait", "send"]);
  expect(namesOf(consumer.spans)).toEqual(["deliver", "transit", "queue", "process"]);
  expect(consumer.spans[0].parentId).toBe(heir.spans[1].spanId);
  expect(consumer.spans[3]).toMatchObject({ end: SENT_AT + 9, attributes: { "headrace.kept": "outlier" } });
});

test("it forgets its oldest entries", () => {
  const [old, recent, { ring, spans }] = [randomId(32), randomId(32), ringOf(0)];
  send(ring, old);
  send(ring, recent);
  for (let n = 0; n < 32_767; n++) send(ring, randomId(32));
  for (const id of [old, recent]) ring.keep(id, "outlier");
  expect(spans.map(({ traceId }) => traceId)).toEqual([recent, recent]);
});
