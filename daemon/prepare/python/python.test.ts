import { expect, test } from "vitest";
import { inlineMetadataOf } from "./inline-metadata.ts";
import { satisfies } from "./interpreters.ts";

test.each([
  ["3.11", true],
  ["3.1", false],
  ["3.11.7", true],
  ["==3.11", false],
  ["==3.11.*", true],
  ["!=3.11.*", false],
  [">=3.9, <3.12", true],
  [">=3.9,<3.11", false],
  ["<=3.11", false],
  [">3.11.6", true],
  ["~=3.9", true],
  ["~=3.9.0", false],
])("whether Python 3.11.7 is %s: %s", (wanted, expected) => {
  expect(satisfies("3.11.7", wanted)).toBe(expected);
});

const script = (...lines: string[]) =>
  ["#!/usr/bin/env python", "# /// script", ...lines, "# ///", "x = 1"].join("\r\n");

test("inline metadata is TOML in comments", async () => {
  const source = script(
    "# requires-python = '>=3.9'",
    "#",
    "# dependencies = [",
    '#   "a[b]>1", # why',
    "# ]",
    "# [tool.x]",
  );
  expect(await inlineMetadataOf(source, "a.py")).toEqual({ packages: ["a[b]>1"], version: ">=3.9" });
  expect(await inlineMetadataOf("# /// script\nx = 1\n# ///\n", "a.py")).toBeUndefined();
});

test.each([
  ["# dependencies = [", "Invalid TOML"],
  ['# dependencies = ["--target=/"]', "dependencies.0: each must be one package"],
  ['# requires-python = "new"', "requires-python: write a range"],
])("%s is refused", async (line, cause) => {
  await expect(inlineMetadataOf(script(line), "a.py")).rejects.toThrow(
    `line 2 of "a.py" is not valid: ${cause}`,
  );
});
