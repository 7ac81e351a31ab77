import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { needs, spawnProcess, temporaryFolder } from "../harness/index.ts";
import { virtualenv } from "../harness/peers.ts";
import { compile, here, needsCompilers, SANITIZERS } from "./c/build.ts";

const python = join(virtualenv, "bin", "python");
needsCompilers();
needs(existsSync(python), "Run `npm run peers` to get pyarrow.");

async function run(...command: string[]): Promise<string> {
  const { code, stdout, stderr } = await spawnProcess(command).exited;
  expect(code, stderr).toBe(0);
  return stdout;
}

test("every Arrow type, sliced, nested and with nulls, passes between pyarrow and C in both directions", async () => {
  const library = await compile("c", ["codec.c"], ["-shared", "-fPIC", "-O2"]);
  expect(Number(await run(python, "-B", here("arrow_check.py"), library))).toBeGreaterThan(1000);
});

test("damaged frames, JSON and Arrow streams are refused or safe to walk, under sanitizers", async () => {
  const folder = temporaryFolder();
  await run(python, "-B", here("arrow_cases.py"), folder);
  const streams = readdirSync(folder)
    .sort()
    .map((name) => join(folder, name));
  const accepted = await run(await compile("c", ["fuzz.c"], SANITIZERS), ...streams);
  // A run in which nearly all is refused would have walked nothing.
  expect(accepted.split(" ").map((count) => Number(count) > 500)).toEqual([true, true, true]);
});
