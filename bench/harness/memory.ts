/** What the benchmark's descendants take of the machine's memory, on Linux. */
import { readdirSync, readFileSync } from "node:fs";

function read(path: string): string {
  try {
    return readFileSync(path, "latin1");
  } catch {
    return "";
  }
}

function childrenOf(pid: string): string[] {
  try {
    return readdirSync(`/proc/${pid}/task`).flatMap(
      (task) => read(`/proc/${pid}/task/${task}/children`).match(/\d+/g) ?? [],
    );
  } catch {
    return [];
  }
}

/** Of a process and its descendants, in megabytes. A page that several of them share is divided among them. */
export function memoryOf(pid: string): number {
  const kibibytes = Number(/^Pss:\s*(\d+)/m.exec(read(`/proc/${pid}/smaps_rollup`))?.[1] ?? 0);
  return kibibytes * 1024e-6 + memoryOfDescendants(pid);
}

export function memoryOfDescendants(pid = String(process.pid)): number {
  return childrenOf(pid).reduce((sum, child) => sum + memoryOf(child), 0);
}
