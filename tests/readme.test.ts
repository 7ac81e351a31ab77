import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { headrace, project } from "./harness/index.ts";

test("the README's first dataflow runs as it is written", async () => {
  const blocks = readFileSync("README.md", "utf8").matchAll(/```\w+\n(?:#|\/\/) (\w+\.\w+)\n(.*?)```/gs);
  const cwd = project(Object.fromEntries([...blocks].map(([, name, text]) => [name, text])));
  const { code, stdout } = await headrace(["run", "flow.yml"], { cwd });
  expect(code).toBe(0);
  expect(stdout).toContain("500500, added on beefy");
});
