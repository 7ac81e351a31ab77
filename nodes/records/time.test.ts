import { expect, test } from "vitest";
import { parseTime } from "./time.ts";

test.each([
  "2024-01-01 10:00:00+0100",
  "2024-01-01T10:00+01:00",
  "2024-01-01T09:00:00.000Z",
  "2024-01-01 09:00",
])("%s is a time", (text) => expect(parseTime(text)).toEqual(new Date(Date.UTC(2024, 0, 1, 9))));

test.each(["2024-02-30", "2024-13-01", "2024-01-01T25:00", "1 May 2024", ""])('"%s" is none', (text) =>
  expect(parseTime(text)).toBeUndefined(),
);
