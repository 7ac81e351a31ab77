import { expect, test } from "vitest";
import { parseParamValue } from "./param-value.ts";

test.each([
  ["0.8", 0.8],
  ["null", null],
  ["fast", "fast"],
  ["007", "007"],
  ['{"id":"7615000000000000123"}', { id: "7615000000000000123" }],
])("reads %s", (text, value) => expect(parseParamValue(text)).toEqual(value));

test.each([
  ["[7615000000000000123]", /7615000000000000123 is too large/],
  ["1e999", /too large/],
  ["{a: 1}", /begins like JSON/],
])("refuses %s", (text, message) => expect(() => parseParamValue(text)).toThrow(message));
