// biome-ignore-all lint/suspicious/noTemplateCurlyInString: this is the syntax under test
import { expect, test } from "vitest";
import { expandVariables } from "./variables.ts";

const env = { A: "one", EMPTY: "", INDIRECT: "$A $&" };

test.each([
  ["$A/${A}s", "one/ones"],
  ["${A:-x} ${B:-x y} ${EMPTY:-x} ${B:-}.", "one x y x ."],
  ["${B:-$A/cache}", "one/cache"],
  ["[$EMPTY]", "[]"],
  ["$$A $${A} $$$A", "$A ${A} $one"],
  ["$5 ^a$", "$5 ^a$"],
  ["$INDIRECT", "$A $&"],
])("%s expands to %s", (text, expanded) => expect(expandVariables(text, env)).toBe(expanded));

test.each(["B", "constructor", "__proto__"])("the unset variable %s is named", (name) => {
  expect(() => expandVariables(`$${name}`, env)).toThrow(`the variable "${name}" is not set`);
});

test.each(["${A", "${}", "${A:?x}", "${B:-${A}}"])("%s is malformed", (text) => {
  expect(() => expandVariables(text, env)).toThrow("must start");
});
