import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { availableParallelism, tmpdir, totalmem } from "node:os";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { detectCapacity } from "./capacity.ts";

function detectWith(files: Record<string, string>, env: NodeJS.ProcessEnv = {}) {
  const root = mkdtempSync(join(tmpdir(), "headrace-capacity-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), `${content}\n`, { mode: 0o755 });
  }
  return detectCapacity({ PATH: root, ...env }, root);
}

test("with no cgroups and no driver, it is the whole host and no GPU", async () => {
  expect(await detectWith({})).toEqual({ cpus: availableParallelism(), memory: totalmem(), gpus: 0 });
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

test.each([
  [undefined, 3],
  ["", 0],
  ["-1", 0],
  ["2,0", 2],
  ["0,7,1", 1],
  ["GPU-bb", 1],
  ["GPU-zz", 0],
])("CUDA_VISIBLE_DEVICES=%s leaves %i of three GPUs", async (visible, gpus) => {
  const lines = ["aaa", "bbb", "ccc"].map((id, index) => `echo 'GPU ${index}: Tesla T4 (UUID: GPU-${id})'`);
  const files = { "nvidia-smi": ["#!/bin/sh", ...lines].join("\n") };
  expect(await detectWith(files, { CUDA_VISIBLE_DEVICES: visible })).toMatchObject({ gpus });
});
