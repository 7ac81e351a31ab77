import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { availableParallelism, tmpdir, totalmem } from "node:os";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { detectCapacity } from "./capacity.ts";

function detectWith(files: Record<string, string>) {
  const root = mkdtempSync(join(tmpdir(), "headrace-capacity-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), `${content}\n`);
  }
  return detectCapacity(root);
}

test("with no cgroups, it is the whole host", async () => {
  expect(await detectWith({})).toEqual({ cpus: availableParallelism(), memory: totalmem() });
});

test("cgroup v2: the tightest ancestor counts", async () => {
  const capacity = await detectWith({
    "proc/self/cgroup": "0::/slice/service",
    "sys/fs/cgroup/slice/cpu.max": "50000 100000",
    "sys/fs/cgroup/slice/memory.max": "max",
    "sys/fs/cgroup/slice/service/cpu.max": "max 100000",
    "sys/fs/cgroup/slice/service/memory.max": "1048576",
  });
  expect(capacity).toMatchObject({ cpus: 0.5, memory: 1048576 });
});

test("cgroup v1, as a container sees it", async () => {
  const capacity = await detectWith({
    "proc/self/cgroup": "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc",
    "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "25000",
    "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "4096",
  });
  expect(capacity).toMatchObject({ cpus: 0.25, memory: 4096 });
});
