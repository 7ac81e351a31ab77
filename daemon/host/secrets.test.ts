import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { expandVariables } from "../../graph/text/variables.ts";
import { Redactor } from "../logs/redactor.ts";
import { Secrets } from "./secrets.ts";

const reference = (name) => `\${secret:${name}}`;

function machineWith(files, env = {}) {
  const folder = mkdtempSync(join(tmpdir(), "headrace-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  mkdirSync(join(folder, "secrets/folder"), { recursive: true });
  for (const name in files) writeFileSync(join(folder, "secrets", name), files[name]);
  const secrets = new Secrets(env, folder);
  return (text) => expandVariables(text, secrets.variablesFor({ env: { A: text } }, new Redactor()));
}

test("a variable wins over a file, and a value is not expanded again", () => {
  const expand = machineWith({ a: "file", "b.key": "$HOME\n\n" }, { HEADRACE_SECRET_a: "variable" });
  expect(expand(`${reference("a")} ${reference("b.key")} $${reference("c")}`)).toBe(
    `variable $HOME\n ${reference("c")}`,
  );
});

test.each([
  ["absent", "is not set"],
  ["folder", "not a regular file"],
  ["large", "larger than 64KiB"],
  ["binary", "only text"],
  ["../secrets/large", "must start"],
])("the secret %s is refused", (name, problem) => {
  const expand = machineWith({ large: "x".repeat(65_537), binary: Buffer.from([255, 254]) });
  expect(() => expand(reference(name))).toThrow(problem);
});

test("a mask hides overlapping, escaped and many-lined secrets, and leaves the rest", () => {
  const redactor = new Redactor();
  for (const [name, value] of Object.entries({
    a: "abcd",
    b: "cdef",
    c: 'p"w/.*',
    d: "{\n  line two\n}",
    e: "",
  }))
    redactor.add(name, value);
  expect(redactor.text("<abcdef> cdef")).toBe("<[secret a]> [secret b]");
  expect(redactor.text('p"w/.* p\\"w/.* p%22w%2F.*')).toBe("[secret c] [secret c] [secret c]");
  expect(redactor.text("{ line two }")).toBe("{ [secret d] }");
  expect(redactor.value({ abcd: [1, null, "cdef"] })).toEqual({ "[secret a]": [1, null, "[secret b]"] });
});

test("a span loses its secrets, and keeps its ids", () => {
  const redactor = new Redactor();
  redactor.add("a", "abcd");
  const spanWith = (text) => {
    const said = { name: text, attributes: { url: [text] } };
    const ids = { traceId: "abcd".repeat(8), spanId: "abcd".repeat(4) };
    return {
      ...ids,
      ...said,
      kind: "client" as const,
      start: 1,
      end: 2,
      events: [{ ...said, time: 1 }],
      error: text,
    };
  };
  expect(redactor.spans([spanWith("abcd")])).toEqual([spanWith("[secret a]")]);
});
