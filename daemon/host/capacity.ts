/** The CPUs and memory that the daemon's processes may really use. */
import { readFile } from "node:fs/promises";
import { availableParallelism, totalmem } from "node:os";
import { dirname, join } from "node:path";
import type { Resources } from "../../graph/graph.ts";

/** `root` is where `/proc` and `/sys` are found. */
export async function detectCapacity(root = "/"): Promise<Omit<Resources, "gpus">> {
  const limits = await cgroupLimits(root);
  return {
    cpus: Math.min(availableParallelism(), ...limits.cpus),
    memory: Math.min(totalmem(), ...limits.memory),
  };
}

/** The limits of this process's cgroups, v1 and v2, and of their ancestors: any of them may be the tightest. */
async function cgroupLimits(root: string): Promise<{ cpus: number[]; memory: number[] }> {
  const read = (...parts: string[]) => readFile(join(root, ...parts), "utf8").catch(() => "");
  const cpus: number[] = [];
  const memory: number[] = [];
  const memberships = (await read("proc/self/cgroup")).matchAll(/^\d+:([^:]*):(\/.*)$/gm);
  for (const [, controllers = "", path = "/"] of memberships) {
    // A container sees its own group at the top of the mount, under a path that may not exist there.
    for (const group of ancestry(path)) {
      const number = async (mount: string, file: string) =>
        Number(await read("sys/fs/cgroup", mount, group, file));
      if (controllers === "") {
        const [quota, period] = (await read("sys/fs/cgroup", group, "cpu.max")).split(" ");
        cpus.push(Number(quota) / Number(period));
        memory.push(await number("", "memory.max"));
      }
      if (controllers.split(",").includes("cpu")) {
        cpus.push((await number("cpu", "cpu.cfs_quota_us")) / (await number("cpu", "cpu.cfs_period_us")));
      }
      if (controllers.split(",").includes("memory"))
        memory.push(await number("memory", "memory.limit_in_bytes"));
    }
  }
  // "max", -1 and a missing file all mean no limit.
  return { cpus: cpus.filter((limit) => limit > 0), memory: memory.filter((limit) => limit > 0) };
}

function ancestry(path: string): string[] {
  return path === dirname(path) ? [path] : [path, ...ancestry(dirname(path))];
}
