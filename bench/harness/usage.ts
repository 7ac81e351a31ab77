/** What the benchmark's descendants take of the machine's memory and processors, on Linux. */
import { readdirSync, readFileSync } from "node:fs";

function read(path: string): string {
  try {
    return readFileSync(path, "latin1");
  } catch {
    return "";
  }
}

/** The file of this name for each thread of a process. */
function readOfThreads(pid: string, name: string): string[] {
  try {
    return readdirSync(`/proc/${pid}/task`).map((task) => read(`/proc/${pid}/task/${task}/${name}`));
  } catch {
    return [];
  }
}

const childrenOf = (pid: string): string[] =>
  readOfThreads(pid, "children").flatMap((text) => text.match(/\d+/g) ?? []);

/** The processor time of the living threads of a process and its descendants, in milliseconds. */
export function processorTimeOf(pid: string): number {
  const own = readOfThreads(pid, "schedstat").map((text) => Number(text.split(" ")[0]) / 1e6);
  return [...own, ...childrenOf(pid).map(processorTimeOf)].reduce((sum, time) => sum + time, 0);
}

/** Of a process and its descendants, in megabytes. A page that several of them share is divided among them. */
export function memoryOf(pid: string): number {
  const kibibytes = Number(/^Pss:\s*(\d+)/m.exec(read(`/proc/${pid}/smaps_rollup`))?.[1] ?? 0);
  return kibibytes * 1024e-6 + memoryOfDescendants(pid);
}

export function memoryOfDescendants(pid = String(process.pid)): number {
  return childrenOf(pid).reduce((sum, child) => sum + memoryOf(child), 0);
}
