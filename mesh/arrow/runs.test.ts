import { tableFromIPC } from "apache-arrow";
import fc from "fast-check";
import { expect, test } from "vitest";
import { encodeRun } from "./encode.ts";
import { Payload } from "./payload.ts";
import { splitIntoRuns } from "./runs.ts";

const throughMessages = (records) =>
  splitIntoRuns(records).flatMap((run) => new Payload(encodeRun(run)).records);

test("a record comes back with its own keys, in its own order, whatever is beside it", () => {
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(null, 1, "a", true),
      fc.array(tie("value"), { maxLength: 3 }),
      fc.dictionary(fc.constantFrom("a", "b", "__proto__"), tie("value")),
    ),
  }));
  fc.assert(
    fc.property(fc.array(value, { minLength: 1 }), (records) => {
      expect(JSON.stringify(throughMessages(records))).toBe(JSON.stringify(records));
    }),
    { seed: 15, numRuns: 500 },
  );
});

test("records of one shape share a message, also where a field is null", () => {
  const runs = splitIntoRuns([
    { a: null },
    { a: 1 },
    { a: null },
    { a: "x" },
    { a: "y", b: 1 },
    { b: 1, a: "y" },
  ]);
  expect(runs.map(({ length }) => length)).toEqual([3, 1, 1, 1]);
});

test("a list of more shapes than one union holds comes back, and the stock reader takes it", () => {
  const items = Array.from({ length: 300 }, (_, n) => ({ [`key${n}`]: n }));
  const record = { items: [...items, 2n, new Date(5), Uint8Array.of(1)] };
  expect(throughMessages([record])).toEqual([record]);
  expect(
    tableFromIPC(encodeRun([record]))
      .get(0)
      .items.get(299).key299,
  ).toBe(299);
});
