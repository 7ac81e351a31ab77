import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, test, vi } from "vitest";
import { runsPip } from "../../graph/text/scripts.ts";
import { lease } from "./cache-lease.ts";
import { makeVirtualenv, usesPython } from "./virtualenv.ts";

const home = mkdtempSync(join(tmpdir(), "headrace-virtualenv-"));
vi.stubEnv("HEADRACE_HOME", home);
afterAll(() => rmSync(home, { recursive: true }));

test.each<[string, boolean]>([
  ["pip install a", true],
  ["make\n  pip3 install a", true],
  ["cd a && A=1 python3.11 -m pip install .", true],
  ["uv pip install a", true],
  ["if true; then pip install a; fi", true],
  [".venv/bin/pip install a", false],
  [".venv/bin/python -m pip install a", false],
  ["# pip install a\necho pip install; pipx install a", false],
])("%j runs pip: %s", (build, expected) => {
  expect(runsPip({ build })).toBe(expected);
});

test.each([
  ["venv", /venv module \(python3-venv/],
  ["pyarrow", /pyarrow, which Python nodes need, could not be installed/],
])("a failure for want of %s says what to do", async (word, message) => {
  writeFileSync(join(home, "python3"), "", { mode: 0o755 });
  const run = async ({ args }) => {
    if (args.includes(word)) throw new Error("it failed");
  };
  await expect(makeVirtualenv(join(home, word), { PATH: home }, run)).rejects.toThrow(message);
});

test("a ROS bridge needs the dataflow's virtualenv too", () => {
  expect(usesPython({ program: { kind: "ros2" }, args: [] })).toBe(true);
});

test("runs that overlap get different folders, and later ones reuse them", () => {
  const take = (name: string) => lease("virtualenvs", [name], "");
  const [first, second] = [take("a"), take("a")];
  expect(second.folder).not.toBe(first.folder);
  first.release();
  expect(take("a").folder).toBe(first.folder);
});
