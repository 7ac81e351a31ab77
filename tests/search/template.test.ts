/** `headrace new --template model`. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { headrace, temporaryFolder } from "../harness/index.ts";
import { env, expectMatchesOfReadme, needsModel, TIMEOUT_MS } from "./setup.ts";

describe("with the model", { timeout: TIMEOUT_MS }, () => {
  needsModel();

  test("a project from the template runs as it is made, on any machine", async () => {
    const cwd = join(temporaryFolder(), "finder");
    expect(await headrace(["new", "--template", "model", cwd])).toMatchObject({ code: 0 });
    expect(readFileSync(join(cwd, "dataflow.yml"), "utf8")).not.toContain("deploy");
    const { code, stdout, stderr } = await headrace(["run"], { cwd, env });
    expect(code, stderr).toBe(0);
    expectMatchesOfReadme(stdout);
    expect(stdout).toContain('Dataflow "finder" finished');
  });
});

test.each([
  ["--template=modle", 'there is no template "modle". The only one is "model".'],
  ["--template=", "--template: it needs a value."],
  ["--template=model --template=model", "--template: give it only once."],
  ["--template=model --lang=python", "Leave out --lang or --template."],
  ["--template=model --lang=typescript", "Leave out --lang or --template."],
])("%s is refused, and nothing is created", async (flags, message) => {
  const cwd = temporaryFolder();
  const outcome = await headrace(["new", "finder", ...flags.split(" ")], { cwd });
  expect(outcome).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
  expect(readdirSync(cwd)).toEqual([]);
});
