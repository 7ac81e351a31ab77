import type { Socket } from "node:net";
import fc from "fast-check";
import { expect, test } from "vitest";
import { HeadraceError } from "../../graph/errors.ts";
import { type Frame, FrameReader, MAGIC, writeFrame } from "./frames.ts";

const frames = fc.array(
  fc.record({
    fields: fc.array(
      fc.string({ unit: "grapheme" }).filter((text) => !text.includes("\0")),
      { minLength: 1 },
    ),
    body: fc.oneof(fc.uint8Array(), fc.constant(new Uint8Array(20_000).fill(7))),
  }),
  { maxLength: 5 },
);
const cuts = fc.array(fc.integer({ min: 1, max: 5000 }), { minLength: 1 });

function written(list: Frame[]): Buffer {
  const parts = [MAGIC];
  for (const frame of list) writeFrame({ write: (bytes) => parts.push(bytes) } as Socket, frame);
  return Buffer.concat(parts);
}

function read(bytes: Buffer, sizes: number[], trusted = true): Frame[] {
  const found: Frame[] = [];
  const reader = new FrameReader(({ fields, body }) => found.push({ fields, body: new Uint8Array(body) }));
  reader.trusted = trusted;
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    const end = at + sizes[turn % sizes.length];
    reader.push(bytes.subarray(at, end));
    at = end;
  }
  return found;
}

const plain = (list: Frame[]) =>
  list.map(({ fields, body = [] }) => [fields, Buffer.from(body).toString("hex")]);

test("frames survive being cut anywhere", () => {
  fc.assert(
    fc.property(
      frames,
      cuts,
      (list, sizes) => void expect(plain(read(written(list), sizes))).toEqual(plain(list)),
    ),
    { seed: 1 },
  );
});

test("damaged bytes are read or refused, in the same way however they are cut", () => {
  const damage = fc.array(fc.tuple(fc.nat(200), fc.nat(255)), { minLength: 1, maxLength: 4 });
  const outcomes = new Set<string>();
  const outcomeOf = (bytes: Buffer, sizes: number[]) => {
    try {
      return read(bytes, sizes).map(({ fields, body }) => [fields, body?.length]);
    } catch (error) {
      if (!(error instanceof HeadraceError)) throw error;
      outcomes.add(error.message.replace(/\d+ bytes/, ""));
      return error.message;
    }
  };
  fc.assert(
    fc.property(frames, cuts, damage, (list, sizes, changes) => {
      const bytes = written(list);
      for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
      expect(outcomeOf(bytes, sizes)).toEqual(outcomeOf(bytes, [bytes.length]));
    }),
    { seed: 1, numRuns: 3000 },
  );
  expect(outcomes.size).toBe(4);
});

test("a stranger's body is refused before any memory is set aside for it", () => {
  const start = written([{ fields: ["hello"], body: new Uint8Array(1) }]).subarray(0, 16);
  expect(() => read(start, [16], false)).toThrow('a body comes before "hello"');
});
