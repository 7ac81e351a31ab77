/** The file built-ins in running dataflows: the three million flights, and a good file that must stay good. */
import { readdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { parse as parseCsv } from "csv-parse/sync";
import { asyncBufferFromFile, parquetScan } from "hyparquet";
import { compressors } from "hyparquet-compressors";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { packageRoot } from "../../mesh/package.ts";
import { flow } from "../harness/flows.ts";
import { headrace, project } from "../harness/index.ts";

/** On Linux, `maxRSS` starts at the parent's, so it could hide what a small node uses. */
const REPORT_PEAK = `
const { existsSync, readFileSync, writeFileSync } = require("node:fs");
const { HEADRACE_NODE: node, HEADRACE_REPLICA: replica } = process.env;
if (node && require("node:worker_threads").isMainThread) process.on("exit", () => {
  const status = "/proc/self/status";
  const peak = existsSync(status) ? /VmHWM:\\s*(\\d+)/.exec(readFileSync(status, "utf8"))[1] : process.resourceUsage().maxRSS;
  writeFileSync(node + "-" + replica + ".peak", String(peak));
});`;

async function runFlights(limit?: number) {
  const example = (name: string) => readFileSync(join(packageRoot, "examples/flights-3m", name), "utf8");
  const dataflow = parse(example("dataflow.yml"));
  dataflow.nodes[0].params.limit = limit;
  const folder = project({
    ...Object.fromEntries(["package.json", "link-data.js", "delays.ts"].map((name) => [name, example(name)])),
    // V8 grows its young generation over a longer run, which would pass for memory that a node holds.
    "dataflow.yml": { ...dataflow, env: { NODE_OPTIONS: "--require ./peak.cjs --max-semi-space-size=2" } },
    "peak.cjs": REPORT_PEAK,
  });
  symlinkSync(join(packageRoot, "node_modules"), join(folder, "node_modules"));
  const { code, stdout, stderr } = await headrace(["run", "dataflow.yml"], { cwd: folder });
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  const text = (name: string) => readFileSync(join(folder, name), "utf8");
  const peaks = ["read-0", "delays-0", "delays-1", "write-0"].map((name) => Number(text(`${name}.peak`)));
  return {
    stdout,
    peaks,
    rows: parseCsv<{ origin: string }>(text("delays.csv"), { columns: true, cast: true }),
  };
}

async function calculate() {
  const file = await asyncBufferFromFile(
    join(packageRoot, "node_modules/vega-datasets/data/flights-3m.parquet"),
  );
  const scan = await parquetScan({ file, compressors });
  const origins = new Map<string, { delays: number[]; miles: number }>();
  for (const range of scan.ranges) {
    const column = (name: string) => scan.readColumn({ column: name, ...range });
    const [origin, delay, distance] = await Promise.all([
      column("origin"),
      column("delay"),
      column("distance"),
    ]);
    for (let row = 0; row < origin.length; row++) {
      const group = origins.get(origin[row]) ?? { delays: [], miles: 0 };
      group.delays.push(Number(delay[row]));
      group.miles += Number(distance[row]);
      origins.set(origin[row], group);
    }
  }
  return Array.from(origins, ([origin, { delays, miles }]) => ({
    origin,
    flights: delays.length,
    late: delays.filter((delay) => delay >= 15).length,
    meanDelay: delays.reduce((a, b) => a + b) / delays.length,
    miles,
  }));
}

test("three million flights give the plain result, in about the memory that a tenth takes", async () => {
  const all = await runFlights();
  const expected = await calculate();
  const byOrigin = (a: { origin: string }, b: { origin: string }) => a.origin.localeCompare(b.origin);
  expect(expected.reduce((sum, { flights }) => sum + flights, 0)).toBe(3_000_000);
  expect(all.rows.sort(byOrigin)).toEqual(expected.sort(byOrigin));
  for (const machine of ["east", "west"])
    expect(all.stdout).toMatch(new RegExp(`[1-9]\\d+ origins on ${machine}`));

  const tenth = await runFlights(300_000);
  for (const [index, peak] of all.peaks.entries())
    expect(peak / (tenth.peaks[index] as number)).toBeLessThan(1.3);
}, 180_000);

test.each([
  ["failure", "await sleep(500); process.exit(1);", [], 1, /\.partial$/],
  ["stop", "for await (const event of node);", ["--stop-after", "1s"], 0, /\.stopped\.csv$/],
])("a %s leaves the good file, and names the one with the rows", async (_, ending, flags, code, name) => {
  const file = flow(
    {
      rows: { on: "east", outputs: ["out"], code: `await node.send("out", [{ n: 1 }, { n: 2 }]); ${ending}` },
      write: {
        on: "west",
        path: "builtin:///write-file",
        params: { file: "out.csv" },
        inputs: { in: "rows/out" },
      },
    },
    {},
    { "out.csv": "good" },
  );
  const outcome = await headrace(["run", file, ...flags]);
  const folder = dirname(file);
  const other = readdirSync(folder).find((entry) => name.test(entry)) ?? "missing";
  expect(outcome.code).toBe(code);
  expect(["out.csv", other].map((entry) => readFileSync(join(folder, entry), "utf8"))).toEqual([
    "good",
    "n\n1\n2\n",
  ]);
  expect(outcome.stdout + outcome.stderr).toContain(other);
});
