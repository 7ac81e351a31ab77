/** Runs each example as its reader would. */
import { join } from "node:path";
import { expect, test } from "vitest";
import { loaderFlags, packageRoot } from "../../mesh/package.ts";
import { headrace, type Outcome, spawnProcess } from "../harness/index.ts";

const cwd = join(packageRoot, "examples");

async function linesOf(running: Promise<Outcome>): Promise<string[]> {
  const { code, stdout, stderr } = await running;
  expect(code, stderr).toBe(0);
  return stdout.trimEnd().split("\n");
}

const flow = (file: string) => linesOf(headrace(["run", file], { cwd }));
const program = (file: string) =>
  linesOf(spawnProcess([process.execPath, ...loaderFlags(), file], { cwd }).exited);
const from = (node: string, lines: string[]) =>
  lines.flatMap((line) => new RegExp(`^${node} +\\| (.*)`).exec(line)?.[1] ?? []);

test("records/users.ts", async () => {
  const json = '[{"name":"bram","age":35},{"name":"noor","age":41}]';
  expect(await flow("records/users.ts")).toContain(`Result of json: ${JSON.stringify(json)}`);
});

test("records/insert.ts", async () => {
  expect(await program("records/insert.ts")).toEqual(["Map(2) { 'NOOR' => 41, 'BRAM' => 35 }"]);
});

test("records/dice.ts", async () => {
  expect(await program("records/dice.ts")).toEqual(["1 2 3 4 5 6"]);
});

test("records/join.ts", async () => {
  expect(from("print", await flow("records/join.ts")).sort()).toEqual([
    '{"account":"a","total":115}',
    '{"account":"b","total":50}',
  ]);
});

test("layout/pipeline.ts", async () => {
  expect(from("show", await flow("layout/pipeline.ts"))).toEqual([0, 1, 2].map((n) => `Received tick ${n}`));
});

test("layout/service.ts", async () => {
  expect(from("print", await flow("layout/service.ts"))).toEqual([
    '{"a":32,"larger":64}',
    '{"a":128,"larger":128}',
  ]);
});

test("components/chain.ts", async () => {
  expect(from("print", await flow("components/chain.ts"))).toEqual(["9", "19", "29"]);
});

test("components/pipe.ts", async () => {
  const lines = await program("components/pipe.ts");
  expect(lines.filter((line) => / 2$/.test(line))).toEqual(["first 2", "second 2", "third 2"]);
  expect(lines.at(-1)).toBe("stopped");
});

test("components/pull.ts", async () => {
  const lines = await flow("components/pull.ts");
  expect(from("squares", lines)).toEqual(["making 1", "making 4", "making 9"]);
  expect(from("print", lines)).toEqual(["1", "4", "9"]);
  expect(lines).toContain("Result of sample: 3");
});

test("components/debug.yml", async () => {
  expect(await flow("components/debug.yml")).toEqual(
    expect.arrayContaining(["debug: print is finished", "debug: clock/out gave print/in 1"]),
  );
});
