/** Reads what the processes of some groups take of this machine: from /proc on Linux, and from `ps` elsewhere. */
import { execFile } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import { promisify } from "node:util";

export interface ProcessRow {
  pid: number;
  group: number;
  cpuMs: number;
  /** Resident bytes. */
  memory: number;
}

/** Gives at least these processes and the members of the groups that they lead. */
export type ProcessTable = (leaders: Set<number>) => Promise<ProcessRow[]>;

/** /proc counts in hundredths of a second, whatever the kernel's own tick. */
const TICK_MS = 10;
/** /proc is read on this thread, since waking another for each file costs several times as much. */
const PROCESSES_PER_TURN = 16;

/** Empty if the process has ended, as it may at any moment. */
function readProc(pid: number, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, "latin1");
  } catch {
    return "";
  }
}

export function procTable(): ProcessTable {
  // Each process's group is remembered, so that other people's processes are read only once.
  let groups = new Map<number, number>();
  return async (leaders) => {
    const known = groups;
    groups = new Map();
    const rows: ProcessRow[] = [];
    let read = 0;
    for (const pid of readdirSync("/proc").map(Number).filter(Number.isInteger)) {
      const wanted = (group: number): boolean => leaders.has(pid) || leaders.has(group);
      const remembered = known.get(pid);
      if (remembered !== undefined && !wanted(remembered)) {
        groups.set(pid, remembered);
        continue;
      }
      if (++read % PROCESSES_PER_TURN === 0) await nextTurn();
      const stat = readProc(pid, "stat");
      if (stat === "") continue;
      const { group, cpuMs } = parseStat(stat);
      groups.set(pid, group);
      if (!wanted(group)) continue;
      const kibibytes = /^VmRSS:\s*(\d+)/m.exec(readProc(pid, "status"))?.[1] ?? 0;
      rows.push({ pid, group, cpuMs, memory: Number(kibibytes) * 1024 });
    }
    return rows;
  };
}

/** The time includes that of the children which the process has waited for. */
export function parseStat(stat: string): { group: number; cpuMs: number } {
  // The program's name comes first, and may itself hold spaces and brackets.
  const fields = stat
    .slice(stat.lastIndexOf(")") + 2)
    .split(" ")
    .map(Number);
  const ticks = fields.slice(11, 15).reduce((sum, part) => sum + part, 0);
  return { group: fields[2] ?? 0, cpuMs: ticks * TICK_MS };
}

export const psTable: ProcessTable = async () => {
  const columns = ["pid=", "pgid=", "rss=", "time="].flatMap((column) => ["-o", column]);
  const { stdout } = await promisify(execFile)("ps", ["-A", ...columns], {
    env: { ...process.env, LC_ALL: "C" },
    timeout: 5000,
    maxBuffer: 64 * 2 ** 20,
  });
  return parsePs(stdout);
};

/** Times look like `2:03.45` or `1-02:03:04`. */
export function parsePs(text: string): ProcessRow[] {
  const lines = text.matchAll(/^ *(\d+) +(\d+) +(\d+) +(?:(\d+)-)?([\d:.]+) *$/gm);
  return [...lines].map(([, pid, group, kibibytes, days = 0, time = ""]) => {
    const seconds = time.split(":").reduce((sum, part) => sum * 60 + Number(part), 0);
    return {
      pid: Number(pid),
      group: Number(group),
      cpuMs: Math.round((Number(days) * 86_400 + seconds) * 1000),
      memory: Number(kibibytes) * 1024,
    };
  });
}
