import { tableFromIPC } from "apache-arrow";
import { expect, test } from "vitest";
import { encode } from "./encode.ts";
import { Payload } from "./payload.ts";

test.each([Uint8Array, Int16Array, Float64Array])(
  "a repeated %o is written and read as the first was",
  (type) => {
    for (const length of [0, 1, 3, 8, 9]) {
      const [first, second] = [encode(new type(length).fill(1)), encode(new type(length).fill(1))];
      expect(second).toEqual(first);
      const third = encode(new type(length).fill(2));
      for (const [bytes, item] of [
        [first, 1],
        [third, 2],
      ] as const) {
        expect(new Payload(bytes).value).toEqual(new type(length).fill(item));
        expect([...tableFromIPC(bytes).getChildAt(0)]).toEqual(Array(length).fill(item));
      }
    }
  },
);

test("one that differs from the last in its type or its end is not taken for it", () => {
  expect(new Payload(encode(Int8Array.of(-1))).value).toEqual(Int8Array.of(-1));
  expect(new Payload(encode(Uint8Array.of(255))).value).toEqual(Uint8Array.of(255));
  const damaged = encode(Uint8Array.of(255));
  expect(new Payload(damaged.fill(1, damaged.length - 1)).check()).toMatch(/malformed/);
});
