import { expect, test } from "vitest";
import { formatDeadLetterHead, parseDeadLetter } from "./dead-letters.ts";

/** Later releases must go on reading this. */
const VERSION_1 =
  '{"version":1,"node":"score","input":"in","failure":"it\\nthrew","envelope":{"sentAt":5,"traceparent":"00-ab"}}\n';

test("a letter of version 1 opens, whatever its body holds", () => {
  const body = Buffer.from([10, 255, 0, 10]);
  const letter = parseDeadLetter(Buffer.concat([Buffer.from(VERSION_1), body]));
  expect(letter).toMatchObject({ head: { node: "score", failure: "it\nthrew" }, body });
  expect(String(formatDeadLetterHead(letter.head))).toBe(VERSION_1);
});

test("a letter of a later version is refused", () => {
  expect(() => parseDeadLetter(Buffer.from(VERSION_1.replace(":1,", ":2,")))).toThrow(/newer release/);
});
