/**
 * `npm run bench [-- WORD...]`: runs each case in turns with its baseline, and all systems over the workload. It
 * exits with 1 if a target is missed.
 */
import { mkdirSync, writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { formatBytes } from "../graph/text/quantities.ts";
import { cases } from "./cases.ts";
import { comparison } from "./comparison/cases.ts";
import { chart } from "./comparison/chart.ts";
import { SIZES } from "./comparison/comparison.ts";
import { type System, systems } from "./comparison/systems.ts";
import { median } from "./harness/measure.ts";

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 3);
const FOLDER = "bench/results";

const words = process.argv.slice(2);
const isChosen = (name: string): boolean => words.length === 0 || words.some((word) => name.includes(word));
const chosen = cases
  .filter(({ name }) => isChosen(name))
  .map((one) => ({ ...one, ours: [] as number[], theirs: [] as number[] }));
const everybody = isChosen("everybody");
if (chosen.length === 0 && !everybody)
  throw new Error(
    `No case matches. There are "everybody", and:\n${cases.map(({ name }) => name).join("\n")}`,
  );

const ONLY_IN_CASES: System[] = ["Moleculer, records", "Headrace, Rust", "dora, Rust", "Ray, compiled graph"];
const compared = (Object.keys(systems) as System[]).filter((name) => !ONLY_IN_CASES.includes(name));
for (let round = 1; round <= ROUNDS; round++) {
  console.error(`Round ${round} of ${ROUNDS}`);
  comparison.nextRound();
  for (const route of everybody ? (["within", "between"] as const) : [])
    for (const fanOut of [1, 4])
      for (const system of compared) await comparison.run({ system, route, fanOut }, SIZES);
  for (const { measure, baseline, ours, theirs } of chosen) {
    theirs.push(await baseline.measure());
    ours.push(await measure());
  }
}

const show = (figure: number): string =>
  Number(figure.toPrecision(3)).toLocaleString("en", { maximumFractionDigits: 3 });
function printTable(header: string[], rows: string[][]): void {
  if (rows.length === 0) return;
  console.log(
    `\n${[header, header.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`).join("\n")}`,
  );
}

const hardware = `${cpus().length} x ${cpus()[0]?.model}, Node ${process.version}`;
const targets = chosen.map(({ name, unit, baseline, target, ...samples }) => {
  const [ours, theirs] = [median(samples.ours), median(samples.theirs)];
  const ratio = ours / theirs;
  const met = "atMost" in target ? ratio <= target.atMost : ratio >= target.atLeast;
  return { name, unit, ours, baseline: baseline.name, theirs, ratio, target, met };
});
const results = comparison.results
  .filter(({ system }) => everybody && compared.includes(system))
  .sort((a, b) => b.route.localeCompare(a.route) || a.fanOut - b.fanOut || a.size - b.size);

console.log(`${hardware}; medians of ${ROUNDS} rounds`);
printTable(
  ["Route", "Consumers", "Size", "System", "p50, µs", "p99, µs", "Messages/s", "Memory, MB", "Lost"],
  results.map(({ route, fanOut, size, system, p50, p99, rate, memory, lost }) => [
    ...[route, String(fanOut), formatBytes(size), system],
    ...[p50, p99, rate, memory, lost].map(show),
  ]),
);
printTable(
  ["Work", "Headrace", "Baseline", "Ratio", "Target"],
  targets.map(({ name, unit, ours, baseline, theirs, ratio, target, met }) => [
    ...[name, `${show(ours)} ${unit}`, `${show(theirs)} ${unit} (${baseline})`, show(ratio)],
    ("atMost" in target ? `at most ${target.atMost}` : `at least ${target.atLeast}`) +
      (met ? "" : ": MISSED"),
  ]),
);
mkdirSync(FOLDER, { recursive: true });
writeFileSync(
  `${FOLDER}/results.json`,
  JSON.stringify({ hardware, rounds: ROUNDS, targets, results }, null, 2),
);
if (everybody) writeFileSync(`${FOLDER}/latency.svg`, chart(results));
if (targets.some(({ met }) => !met)) process.exitCode = 1;
