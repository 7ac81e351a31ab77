import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { splitWords } from "./words.ts";

test.each(["", "  a \t b ", `a"b c"'d e'f`, `'' ""`, `a\\ b \\'`, `"a\\"b\\\\c\\d" 'a\\'`, "a\\\nb \\\n c"])(
  "%j splits as in sh",
  (line) => {
    const printed = execFileSync("sh", ["-c", `printf '%s\\0' first ${line}`], { encoding: "utf8" });
    expect(splitWords(line)).toEqual(printed.split("\0").slice(1, -1));
  },
);

test("nothing is expanded, and a line break is a space", () => {
  expect(splitWords("$HOME *\n>out #1")).toEqual(["$HOME", "*", ">out", "#1"]);
});

test.each([`a "b`, "it's"])("%j has an open quote", (line) => {
  expect(() => splitWords(line)).toThrow("never closed");
});
