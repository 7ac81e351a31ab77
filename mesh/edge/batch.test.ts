import { tableFromIPC } from "apache-arrow";
import fc from "fast-check";
import { expect, test } from "vitest";
import { encode } from "../arrow/encode.ts";
import { encodeMetadata } from "../arrow/metadata.ts";
import { Batch, isBatch, splitBatch } from "./batch.ts";
import { headerPrefix, parseChunk } from "./wire.ts";

function chunkOf(value, index, metadata?) {
  const bytes = encode(value);
  const envelope = {
    sentAt: 1_800_000_000_000 + index / 8,
    traceparent: `00-${"a".repeat(32)}-${String(index).padStart(16, "0")}-00`,
    tracestate: index % 3 === 2 ? "vendor=1" : undefined,
    metadata: encodeMetadata(metadata),
  };
  return { seq: 7 + index, offset: 0, size: bytes.length, bytes, envelope };
}

function batchOf(chunks) {
  const batch = new Batch(headerPrefix({ replica: 2, epoch: 3 }), chunks[0]);
  for (const chunk of chunks.slice(1)) expect(batch.add(chunk)).toBe(true);
  return batch;
}

test("a batch is one Arrow stream, and comes apart into the same messages", () => {
  const message = fc.tuple(
    fc.string({ maxLength: 40 }),
    fc.option(fc.record({ note: fc.string() }), { nil: undefined }),
  );
  const property = fc.property(fc.array(message, { minLength: 2, maxLength: 30 }), (messages) => {
    const chunks = messages.map(([text, metadata], index) => chunkOf(text, index, metadata));
    const { headers, payload } = batchOf(chunks).format();
    expect(tableFromIPC(payload).getChild("value").toJSON()).toEqual(messages.map(([text]) => text));
    expect(isBatch(headers)).toBe(true);
    expect(splitBatch(headers, parseChunk(headers, payload))).toEqual(
      chunks.map((chunk) => ({ ...chunk, owned: true })),
    );
  });
  fc.assert(property, { seed: 3 });
});

test("a message with another schema, or out of sequence, starts a new batch", () => {
  const batch = batchOf([chunkOf("a", 0)]);
  expect([batch.add(chunkOf(1, 1)), batch.add(chunkOf("b", 2))]).toEqual([false, false]);
  expect(isBatch(batch.format().headers)).toBe(false);
});

test.each([
  [/Sizes: \d+/, "Sizes: 99999"],
  [/Times: \d+,/, "Times: "],
  [/Traces: ./, "Traces: "],
  ["vendor=1", "a\\r\\nb"],
])("a batch whose lists are damaged (%s) is refused", (pattern, replacement) => {
  const { headers, payload } = batchOf([0, 1, 2].map((index) => chunkOf(index, index))).format();
  const damaged = headers.replace(pattern, replacement);
  expect(splitBatch(damaged, parseChunk(damaged, payload))).toBeUndefined();
});
