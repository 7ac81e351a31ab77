import fc from "fast-check";
import { expect, test } from "vitest";
import { parseJson, stringifyJson } from "./exact-json.ts";

test("every integer comes back with the digits that it was written with", () => {
  fc.assert(
    fc.property(fc.bigInt(-(2n ** 80n), 2n ** 80n), fc.string(), (integer, key) => {
      const text = `{"a":[{${JSON.stringify(key)}:${integer}}],"b":"${integer}"}`;
      expect(stringifyJson(parseJson(text))).toBe(text);
    }),
    { seed: 15 },
  );
});

test("it differs from JSON.parse only in long integers", () => {
  expect(
    parseJson('[7615000000000000123,7615000000000001000,9007199254740991,"\\"12345678901234567"]'),
  ).toEqual([7615000000000000123n, 7615000000000001000n, 9007199254740991, '"12345678901234567']);
  const floats = "[0.30000000000000004,1234567890123456789e-3,10000000000000000,100000000000000000000]";
  expect(parseJson(floats)).toEqual(JSON.parse(floats));
  expect(Object.keys(parseJson('{"__proto__":12345678901234567891}'))).toEqual(["__proto__"]);
});

test("what Python writes for floats that are not finite is read", () => {
  expect(parseJson('[NaN,-Infinity,"NaN"]')).toEqual([Number.NaN, Number.NEGATIVE_INFINITY, "NaN"]);
});

test.each([
  "{12345678901234567891:1}",
  "{NaN:1}",
  "[012345678901234567891]",
  "[1NaN]",
  `[${"9".repeat(1001)}]`,
])("text %# is refused", (text) => expect(() => parseJson(text)).toThrow());
