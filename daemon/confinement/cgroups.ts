/** Gives each replica that reserves resources a cgroup (v2) of its own, below the one that is delegated to the daemon. */
import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from "node:fs";
import { rmdir } from "node:fs/promises";
import { join } from "node:path";
import { messageOf, systemCodeOf } from "../../graph/errors.ts";
import type { Resources } from "../../graph/graph.ts";
import { retry } from "../../mesh/system/retry.ts";
import { memoryLimit } from "../host/memory-limit.ts";

const CONTROLLERS = ["cpu", "memory"];
const PERIOD_MICROSECONDS = 100_000;
/** The kernel refuses a smaller quota. */
const LEAST_QUOTA_MICROSECONDS = 1000;
const REPLICA_PREFIX = "replica-";

export class Cgroups {
  readonly #folder: string;

  private constructor(folder: string) {
    this.#folder = folder;
  }

  /**
   * Takes over this process's cgroup if it may write to it and no stranger is in it, as in a systemd service with
   * `Delegate=yes`. A string says why it cannot. `root` is where `/proc` and `/sys` are found.
   */
  static claim(root = "/"): Cgroups | string {
    const read = (...parts: string[]): string => readFileSync(join(...parts), "utf8");
    const mount = join(root, "sys/fs/cgroup");
    if (!existsSync(join(mount, "cgroup.controllers"))) return "this system does not use cgroups v2";
    const parentOf = (pid: number): number =>
      Number(/^PPid:\s*(\d+)/m.exec(read(root, `proc/${pid}/status`))?.[1]);
    const isOurs = (pid: number): boolean => pid === process.pid || (pid > 1 && isOurs(parentOf(pid)));
    try {
      const folder = join(mount, /^0::(.*)$/m.exec(read(root, "proc/self/cgroup"))?.[1] ?? "");
      const offered = read(folder, "cgroup.controllers").split(/\s+/);
      const missing = CONTROLLERS.filter((name) => !offered.includes(name));
      if (missing.length > 0) return `its cgroup is not given control of ${missing.join(" and ")}`;
      const members = read(folder, "cgroup.procs").match(/\d+/g) ?? [];
      if (!members.every((pid) => isOurs(Number(pid)))) return "it shares its cgroup with other programs";

      // A cgroup that limits its children may hold no processes itself.
      mkdirSync(join(folder, "daemon"), { recursive: true });
      for (const pid of members) writeFileSync(join(folder, "daemon", "cgroup.procs"), pid);
      writeFileSync(join(folder, "cgroup.subtree_control"), CONTROLLERS.map((name) => `+${name}`).join(" "));
      for (const name of readdirSync(folder))
        if (name.startsWith(REPLICA_PREFIX)) rmdirSync(join(folder, name));
      return new Cgroups(folder);
    } catch (error) {
      return `its cgroup is not delegated to it (${messageOf(error)})`;
    }
  }

  /** With `strict`, what is reserved is the limit. Otherwise CPUs are a weight, and memory has its usual margin. */
  create({ cpus, memory }: Resources, strict: boolean): Cgroup {
    const folder = join(this.#folder, REPLICA_PREFIX + randomBytes(6).toString("hex"));
    const set = (file: string, value: string | number): void =>
      writeFileSync(join(folder, file), String(value));
    const group = new Cgroup(folder, strict ? memory : memoryLimit(memory));
    mkdirSync(folder);
    try {
      // One CPU weighs as much as the daemon together with the nodes that reserve nothing.
      if (cpus > 0) set("cpu.weight", Math.min(10_000, Math.ceil(cpus * 100)));
      if (cpus > 0 && strict) {
        const quota = Math.max(LEAST_QUOTA_MICROSECONDS, Math.round(cpus * PERIOD_MICROSECONDS));
        set("cpu.max", `${quota} ${PERIOD_MICROSECONDS}`);
      }
      if (memory > 0) {
        set("memory.max", Math.ceil(group.memoryLimit));
        set("memory.oom.group", 1);
        // A kernel that does not account for swap has no such file.
        if (existsSync(join(folder, "memory.swap.max"))) set("memory.swap.max", 0);
      }
    } catch (error) {
      void group.remove();
      throw error;
    }
    return group;
  }
}

export class Cgroup {
  readonly memoryLimit: number;
  readonly #folder: string;

  constructor(folder: string, memoryLimit: number) {
    this.#folder = folder;
    this.memoryLimit = memoryLimit;
  }

  /** What the process starts from now on is in the cgroup too. */
  add(pid: number): void {
    try {
      writeFileSync(join(this.#folder, "cgroup.procs"), String(pid));
    } catch (error) {
      // A program may end at once.
      if (systemCodeOf(error) !== "ESRCH") throw error;
    }
  }

  /** The kernel has killed it for reaching its own limit, rather than for the whole machine's want of memory. */
  get ranOutOfMemory(): boolean {
    try {
      const events = readFileSync(join(this.#folder, "memory.events"), "utf8");
      return /^oom [1-9]/m.test(events) && /^oom_kill [1-9]/m.test(events);
    } catch {
      return false;
    }
  }

  /** Processes that were killed take a moment to leave. A cgroup that stays is removed by the next daemon. */
  async remove(): Promise<void> {
    const when = (error: unknown): boolean => systemCodeOf(error) === "EBUSY";
    await retry(() => rmdir(this.#folder), { intervalMs: 50, timeoutMs: 5000, when }).catch(() => {});
  }
}
