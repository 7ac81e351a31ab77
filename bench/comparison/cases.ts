/** The cases that compare one figure of the workload between two systems. One run of a system serves them all. */

import { formatBytes } from "../../graph/text/quantities.ts";
import type { Case } from "../harness/case.ts";
import { Comparison, type Entry, type Measure, MIB, pacesFor } from "./comparison.ts";
import type { System } from "./systems.ts";

export const comparison = new Comparison();

/** One figure of the workload, with one consumer. */
export function sample(
  system: System,
  size: number,
  measure: Measure,
  route: Entry["route"] = "within",
): Case["baseline"] {
  return { name: system, measure: () => comparison.figure({ system, route, fanOut: 1 }, size, measure) };
}

const [SMALL, LARGE] = [64, 4 * MIB];
const PERCENTILES = ["p50", "p99"] as const;

type Pair = readonly [language: string, ours: System, theirs: System];
const TYPESCRIPT: Pair = ["TypeScript", "Headrace", "bare nats"];
const PYTHON: Pair = ["Python", "Headrace, Python", "dora, Python"];
const RUST: Pair = ["Rust", "Headrace, Rust", "dora, Rust"];

const wordsFor = (measure: Measure): string =>
  measure === "first" ? "p50 of the first 40" : measure.replace(/At(\d+)/, " at $1 a second");

function compare(
  group: string,
  [language, ours, theirs]: Pair,
  size: number,
  measure: Measure,
  target: Case["target"],
  route: Entry["route"] = "within",
): Case {
  const where = route === "between" ? " between machines" : "";
  return {
    name: `${group}: ${language}, ${formatBytes(size)}${where}, ${wordsFor(measure)}`,
    unit: measure === "rate" ? "messages/s" : "µs",
    measure: sample(ours, size, measure, route).measure,
    baseline: sample(theirs, size, measure, route),
    target,
  };
}

export const workloadCases: Case[] = [
  ...PERCENTILES.map((measure) => compare("direct", PYTHON, SMALL, measure, { atMost: 0.5 })),
  ...PERCENTILES.map((measure) => compare("direct", PYTHON, LARGE, measure, { atMost: 0.9 })),
  compare("direct", PYTHON, SMALL, "rate", { atLeast: 4 }),
  compare("direct", PYTHON, LARGE, "rate", { atLeast: 1 }),
  ...[SMALL, LARGE].map((size) => compare("direct", RUST, size, "p50", { atMost: 1 })),
  compare("direct", TYPESCRIPT, SMALL, "p50", { atMost: 0.4 }),
  compare("direct", TYPESCRIPT, SMALL, "rate", { atLeast: 2.5 }),
  compare("direct", TYPESCRIPT, LARGE, "p50", { atMost: 0.05 }),
  compare("direct", TYPESCRIPT, LARGE, "first", { atMost: 0.05 }),
  {
    ...compare("direct", TYPESCRIPT, LARGE, "p99", { atMost: 3 }),
    baseline: { ...sample("Headrace", LARGE, "p50"), name: "our own p50" },
  },
  {
    ...compare("direct", ["TypeScript in place", "Headrace, in place", "Headrace"], LARGE, "p50", {
      atMost: 2,
    }),
    baseline: { ...sample("Headrace", SMALL, "p50"), name: "our own 64 B" },
  },
  compare("direct", TYPESCRIPT, LARGE, "p50", { atMost: 0.5 }, "between"),
  ...[TYPESCRIPT, PYTHON, RUST].flatMap((pair) =>
    [SMALL, LARGE].flatMap((size) =>
      pacesFor(size).flatMap((pace) =>
        PERCENTILES.map((percentile) =>
          compare("paced", pair, size, `${percentile}At${pace}`, { atMost: 1 }),
        ),
      ),
    ),
  ),
  compare("Moleculer", ["TypeScript", "Headrace", "Moleculer"], SMALL, "rate", { atLeast: 3 }),
  ...[SMALL, LARGE].flatMap((size) =>
    PERCENTILES.map((measure) =>
      compare("Ray", ["Python", "Headrace, Python", "Ray, compiled graph"], size, measure, { atMost: 1 }),
    ),
  ),
];
