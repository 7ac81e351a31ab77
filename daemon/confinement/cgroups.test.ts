/** What is written to cgroup files, checked on plain folders, since few test hosts delegate a cgroup. */
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Cgroups } from "./cgroups.ts";

const SERVICE = "sys/fs/cgroup/service";
const GiB = 2 ** 30;

function system(changes: Record<string, string | undefined> = {}): string {
  const root = mkdtempSync(join(tmpdir(), "headrace-cgroups-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  const files = {
    "proc/self/cgroup": "0::/service\n",
    "proc/7/status": "PPid:\t1\n",
    "sys/fs/cgroup/cgroup.controllers": "cpu memory\n",
    [`${SERVICE}/cgroup.controllers`]: "cpu io memory\n",
    [`${SERVICE}/cgroup.procs`]: `${process.pid}\n`,
    ...changes,
  };
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    if (text !== undefined) writeFileSync(join(root, name), text);
  }
  return root;
}

test.each([
  [{ "sys/fs/cgroup/cgroup.controllers": undefined }, "does not use cgroups v2"],
  [{ [`${SERVICE}/cgroup.controllers`]: "memory pids\n" }, "not given control of cpu"],
  [{ [`${SERVICE}/cgroup.procs`]: `${process.pid}\n7\n` }, "shares its cgroup with other programs"],
])("a cgroup is left alone with %j", (changes, reason) => {
  const root = system(changes);
  expect(Cgroups.claim(root)).toContain(reason);
  expect(readdirSync(join(root, SERVICE))).not.toContain("daemon");
});

test.each([
  [true, { "cpu.weight": "50", "cpu.max": "50000 100000", "memory.max": `${GiB}`, "memory.oom.group": "1" }],
  [false, { "cpu.weight": "50", "memory.max": `${2 * GiB}`, "memory.oom.group": "1" }],
])("the limits of half a CPU and 1 GiB, if strict is %s", (strict, expected) => {
  const root = system();
  (Cgroups.claim(root) as Cgroups).create({ cpus: 0.5, memory: GiB, gpus: 0 }, strict);
  const read = (...parts: string[]) => readFileSync(join(root, SERVICE, ...parts), "utf8");
  expect([read("daemon/cgroup.procs"), read("cgroup.subtree_control")]).toEqual([
    `${process.pid}`,
    "+cpu +memory",
  ]);
  const replica = readdirSync(join(root, SERVICE)).find((name) => name.startsWith("replica-"));
  const files = readdirSync(join(root, SERVICE, replica));
  expect(Object.fromEntries(files.map((name) => [name, read(replica, name)]))).toEqual(expected);
});
