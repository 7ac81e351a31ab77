/** The example behind `npm start` prints what a plain calculation on the same file gives. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { packageRoot } from "../../mesh/package.ts";
import { headrace } from "../harness/index.ts";

function expectedRows(): string[][] {
  const file = join(packageRoot, "node_modules/vega-datasets/data/flights-20k.json");
  const flights: { origin: string; delay: number }[] = JSON.parse(readFileSync(file, "utf8"));
  return [...new Set(flights.map(({ origin }) => origin))]
    .map((origin) => flights.filter((flight) => flight.origin === origin))
    .filter((group) => group.length >= 100)
    .map((group) => {
      const delays = group.map(({ delay }) => delay);
      const share = (keep: (delay: number) => boolean) => delays.filter(keep).length / delays.length;
      const quantile = (wanted: number) =>
        Math.min(...delays.filter((limit) => share((delay) => delay <= limit) >= wanted));
      const mean = delays.reduce((a, b) => a + b) / delays.length;
      const late = `${Math.round(100 * share((delay) => delay >= 15))}%`;
      return {
        mean,
        row: [group[0]?.origin, delays.length, mean.toFixed(1), quantile(0.5), quantile(0.9), late],
      };
    })
    .sort((a, b) => b.mean - a.mean)
    .slice(0, 10)
    .map(({ row }) => row.map(String));
}

test("the flights example reports the worst delays, from three machines", async () => {
  const { code, stdout, stderr } = await headrace(["run", "examples/flights/dataflow.yml"], {
    cwd: packageRoot,
  });
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });

  const rows = stdout.matchAll(
    /^report +\| ([A-Z]{3}) {2}.+, [A-Z]{2} +(\d+) +(\S+) +(\S+) +(\S+) +(\d+%)$/gm,
  );
  expect(Array.from(rows, (match) => match.slice(1))).toEqual(expectedRows());
  expect(stdout).toContain("Sent 20000 flights and 3376 airports from edge.");
  expect(stdout).toContain("airports on beefy.");
  expect(stdout).toMatch(/^read\/flights +statistics\/flights +20 +20 +0 +20000$/m);
});
