/** `npm run bench [-- WORD...]`: runs each case in turns with its baseline. It exits with 1 if a target is missed. */
import { cpus } from "node:os";
import { cases } from "./cases.ts";
import { median } from "./measure.ts";

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 5);
const words = process.argv.slice(2);
const chosen = cases.filter(({ name }) => words.length === 0 || words.some((word) => name.includes(word)));
if (chosen.length === 0)
  throw new Error(`No case matches. There are:\n${cases.map(({ name }) => name).join("\n")}`);

console.log(`${cpus().length} x ${cpus()[0]?.model}, Node ${process.version}; medians of ${ROUNDS} rounds\n`);
console.log("| Work | Headrace | Baseline | Ratio | Target |\n| --- | --- | --- | --- | --- |");
for (const { name, unit, measure, baseline, target } of chosen) {
  const ours: number[] = [];
  const theirs: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    theirs.push(await baseline.measure());
    ours.push(await measure());
  }
  const ratio = median(ours) / median(theirs);
  const met = "atMost" in target ? ratio <= target.atMost : ratio >= target.atLeast;
  const show = (samples: number[]): string =>
    `${Number(median(samples).toPrecision(3)).toLocaleString("en")} ${unit}`;
  const goal = "atMost" in target ? `at most ${target.atMost}` : `at least ${target.atLeast}`;
  const cells = [
    name,
    show(ours),
    `${show(theirs)} (${baseline.name})`,
    ratio.toFixed(2),
    met ? goal : `${goal}: MISSED`,
  ];
  console.log(`| ${cells.join(" | ")} |`);
  if (!met) process.exitCode = 1;
}
