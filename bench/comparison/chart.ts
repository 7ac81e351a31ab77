/** Median latency by size, as an SVG with a panel for each route. Both axes are logarithmic. */
import { formatBytes } from "../../graph/text/quantities.ts";
import { type Result, SIZES } from "./comparison.ts";

const COLOURS = ["#0072b2", "#56b4e9", "#009e73", "#d55e00", "#cc79a7", "#e69f00", "#777777"];
const TICKS = { 10: "10 µs", 100: "100 µs", 1000: "1 ms", 10000: "10 ms", 100000: "100 ms" };
const [WIDTH, HEIGHT, LEFT, TOP, GAP] = [340, 280, 60, 36, 80];

export function chart(results: Result[]): string {
  const compared = [...new Set(results.map(({ system }) => system))];
  const text = (x: number, y: number, words: string, anchor = "middle"): string =>
    `<text x="${x}" y="${y}" text-anchor="${anchor}">${words}</text>`;
  const y = (microseconds: number): number =>
    Math.round(TOP + HEIGHT * (1 - (Math.log10(microseconds) - 1) / 4.3));

  const panels = (["within", "between"] as const).flatMap((route, index) => {
    const left = LEFT + index * (WIDTH + GAP);
    const x = (size: number): number => Math.round(left + (WIDTH * (Math.log2(size) - 6)) / 18);
    const lines = compared.map((system, colour) => {
      const own = results.filter((one) => one.system === system && one.route === route && one.fanOut === 1);
      const points = own.sort((a, b) => a.size - b.size).map(({ size, p50 }) => `${x(size)},${y(p50)}`);
      return `<polyline points="${points.join(" ")}" fill="none" stroke="${COLOURS[colour]}" stroke-width="2"/>`;
    });
    return [
      text(left + WIDTH / 2, 20, route === "within" ? "Median latency within a machine" : "Between machines"),
      ...Object.entries(TICKS).flatMap(([value, label]) => [
        `<path d="M${left} ${y(Number(value))}h${WIDTH}" stroke="#ddd"/>`,
        text(left - 8, y(Number(value)) + 4, label, "end"),
      ]),
      ...SIZES.map((size) => text(x(size), TOP + HEIGHT + 18, formatBytes(size))),
      ...lines,
    ];
  });
  const left = LEFT + 2 * WIDTH + GAP + 36;
  const legend = compared.flatMap((system, index) => [
    `<path d="M${left} ${TOP + 16 + 20 * index}h18" stroke="${COLOURS[index]}" stroke-width="3"/>`,
    text(left + 24, TOP + 20 + 20 * index, system, "start"),
  ]);
  const size = `width="${left + 150}" height="${TOP + HEIGHT + 32}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="12" role="img">`,
    "<title>Median latency by message size</title>",
    `<rect ${size} fill="white"/>`,
    ...panels,
    ...legend,
    "</svg>\n",
  ].join("\n");
}
