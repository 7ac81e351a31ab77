/** Samples the nodes' CPU and memory in the background, so that no heartbeat waits for them. */
import { messageOf } from "../../graph/errors.ts";
import type { Usage } from "../../mesh/protocol/machine.ts";
import { type ProcessRow, procTable, psTable } from "./process-table.ts";

const SAMPLE_MS = 900;

/** What each leader's group uses, given the sample from `elapsedMs` before. */
export function usagesOf(
  leaders: Set<number>,
  rows: ProcessRow[],
  before: Map<number, Usage>,
  elapsedMs: number,
): Map<number, Usage> {
  const usages = new Map<number, Usage>();
  for (const { pid, group, cpuMs, memory } of rows) {
    // A dynamic node need not lead a group. It then counts alone.
    const leader = leaders.has(pid) ? pid : group;
    if (!leaders.has(leader)) continue;
    const sum = usages.get(leader) ?? { cpuMs: 0, memory: 0 };
    usages.set(leader, { cpu: null, cpuMs: sum.cpuMs + cpuMs, memory: sum.memory + memory });
  }
  for (const [leader, usage] of usages) {
    const earlier = before.get(leader);
    // The sum falls when a child takes its time away with it.
    if (earlier) usage.cpu = Math.max(0, usage.cpuMs - earlier.cpuMs) / elapsedMs;
  }
  return usages;
}

export class UsageMeter {
  readonly #table = process.platform === "linux" ? procTable() : psTable;
  readonly #log: (line: string) => void;
  #usages = new Map<number, Usage>();
  #sampledAt = Number.NEGATIVE_INFINITY;
  #sampling = false;
  #warned = false;

  constructor(log: (line: string) => void) {
    this.#log = log;
  }

  /** Returns the latest sample at once, and begins another if one is due. */
  read(pids: number[]): ReadonlyMap<number, Usage> {
    const due = !this.#sampling && performance.now() - this.#sampledAt >= SAMPLE_MS;
    if (due && pids.length > 0) void this.#sample(new Set(pids));
    return this.#usages;
  }

  async #sample(leaders: Set<number>): Promise<void> {
    this.#sampling = true;
    const rows = await this.#table(leaders).catch((error) => {
      if (!this.#warned) this.#log(`Cannot measure the nodes' CPU and memory: ${messageOf(error)}`);
      this.#warned = true;
      return [];
    });
    const now = performance.now();
    this.#usages = usagesOf(leaders, rows, this.#usages, now - this.#sampledAt);
    this.#sampledAt = now;
    this.#sampling = false;
  }
}
