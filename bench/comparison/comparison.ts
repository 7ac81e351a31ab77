/** Runs systems over the workload, and keeps every sample of every round. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { messageOf } from "../../graph/errors.ts";
import type { ManagedProcess } from "../../mesh/system/process-reaper.ts";
import { median } from "../harness/measure.ts";
import { awaitOutput } from "../harness/run-once.ts";
import { memoryOfDescendants } from "../harness/usage.ts";
import { type System, systems, type Trial } from "./systems.ts";
import type { Pace, Sample } from "./workload.ts";

export const [KIB, MIB] = [2 ** 10, 2 ** 20];
export const SIZES = [64, 4 * KIB, 256 * KIB, 4 * MIB, 16 * MIB];
/** No system could keep up with large messages at the higher pace. */
export const pacesFor = (size: number): Pace[] => (size < MIB ? [30, 1000] : [30]);
const LIMIT_MS = 120_000;

export interface Entry extends Pick<Trial, "route" | "fanOut"> {
  system: System;
}
/** `memory` is the megabytes of all its processes, brokers and daemons too, at the end of the sample. */
export type Result = Entry & Sample & { memory: number };
export type Measure = Exclude<keyof Result, keyof Entry | "size">;

const keyOf = ({ system, route, fanOut }: Entry, size: number): string =>
  [route, fanOut, size, system].join();

export class Comparison {
  readonly #all = new Map<string, Result[]>();
  readonly #round = new Map<string, Result>();
  /** The runs that `figure` has made in this round, so that one which failed is not made for each figure. */
  readonly #tried = new Set<string>();

  nextRound(): void {
    this.#round.clear();
    this.#tried.clear();
  }

  /** From this round. NaN if the system did not get that far. */
  async figure(entry: Entry, size: number, measure: Measure): Promise<number> {
    const key = keyOf(entry, size);
    const paces = measure.includes("At") ? pacesFor(size) : [];
    const attempt = [key, ...paces].join();
    if (this.#round.get(key)?.[measure] === undefined && !this.#tried.has(attempt)) {
      this.#tried.add(attempt);
      await this.run(entry, [size], paces);
    }
    return this.#round.get(key)?.[measure] ?? Number.NaN;
  }

  /** Medians of the rounds, but the sum of what was lost. */
  get results(): Result[] {
    return [...this.#all.values()].map((rounds) => {
      const middle = (measure: "p50" | "p99" | "rate" | "memory"): [Measure, number] => [
        measure,
        median(rounds.map((round) => round[measure])),
      ];
      const medians = Object.fromEntries((["p50", "p99", "rate", "memory"] as const).map(middle));
      return { ...(rounds[0] as Result), ...medians, lost: rounds.reduce((sum, { lost }) => sum + lost, 0) };
    });
  }

  async run(entry: Entry, sizes: number[], paces: Pace[] = []): Promise<void> {
    const folder = mkdtempSync(join(tmpdir(), "headrace-bench-"));
    const cleanups: (() => Promise<unknown>)[] = [];
    const keep = (process: ManagedProcess): ManagedProcess => {
      cleanups.unshift(() => {
        process.signal("SIGKILL");
        return process.exited;
      });
      return process;
    };
    const env = { BENCH_FAN_OUT: String(entry.fanOut), BENCH_SIZES: sizes.join(), BENCH_PACES: paces.join() };
    try {
      const lead = await systems[entry.system]({
        ...entry,
        folder,
        env,
        keep,
        defer: (step) => cleanups.push(step),
      });
      const samples = sizes.map(async (size) => {
        const [, sample = ""] = await awaitOutput(
          lead,
          new RegExp(`sample (\\{"size": ?${size},[^}]*\\})`),
          LIMIT_MS,
        );
        const result: Result = { ...entry, ...JSON.parse(sample), memory: memoryOfDescendants() };
        const key = keyOf(entry, size);
        this.#round.set(key, result);
        this.#all.set(key, [...(this.#all.get(key) ?? []), result]);
      });
      await Promise.all(samples);
    } catch (error) {
      console.error(
        `${entry.system} did not finish (${entry.route}, to ${entry.fanOut}): ${messageOf(error).slice(-1500)}`,
      );
    } finally {
      for (const cleanup of cleanups) await cleanup();
      rmSync(folder, { recursive: true, force: true });
    }
  }
}
