/** Figures over time, drawn by uPlot. */
import { type ReactNode, useEffect, useRef } from "react";
import Plot from "uplot";
import { clockTime } from "../format.ts";
import { useTheme } from "../theme.tsx";

const SHORTEST_SECONDS = 30;

interface Props {
  title: string;
  /** Seconds since 1970. */
  times: number[];
  lines: Record<string, (number | null)[]>;
  show(value: number): string;
  /** What the steps of the vertical axis may be, from the smallest. */
  steps?: number[];
}

export function Chart({ title, times, lines, show, steps }: Props): ReactNode {
  const holder = useRef<HTMLDivElement>(null);
  const plot = useRef<Plot>(undefined);
  const theme = useTheme();
  const names = Object.keys(lines).join();

  useEffect(() => {
    const element = holder.current as HTMLDivElement;
    const made = new Plot(optionsOf(names.split(","), { show, steps }, theme === "dark"), [[]], element);
    const observer = new ResizeObserver(() =>
      made.setSize({ width: element.clientWidth, height: element.clientHeight }),
    );
    observer.observe(element);
    plot.current = made;
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, [names, show, steps, theme]);
  useEffect(() => plot.current?.setData([[...times], ...Object.values(lines).map((line) => [...line])]));

  const hasFigures = Object.values(lines).some((line) => line.some((value) => value !== null));
  return (
    <figure aria-label={title}>
      <figcaption>
        <strong>{title}</strong>
        {hasFigures
          ? Object.entries(lines).map(([name, line], index) => (
              <span key={name} className={`key line${index}`}>
                {name !== title && name} {line.at(-1) == null ? "–" : show(line.at(-1) as number)}
              </span>
            ))
          : " Nothing has been measured since this dataflow was opened."}
      </figcaption>
      <div ref={holder} className="plot" />
    </figure>
  );
}

/** A canvas cannot read the style sheet's colours. */
function optionsOf(
  names: string[],
  { show, steps }: Pick<Props, "show" | "steps">,
  dark: boolean,
): Plot.Options {
  const colours = dark ? ["#6cb2f5", "#f0a94b"] : ["#1668b8", "#b35f00"];
  const grid = { stroke: dark ? "#2b333d" : "#e2e6eb", width: 1 };
  const axis = { stroke: dark ? "#9aa6b4" : "#59636f", font: "11px system-ui", grid, ticks: grid };
  return {
    width: 0,
    height: 0,
    legend: { show: false },
    cursor: { show: false },
    padding: [8, 28, 0, 0],
    scales: {
      x: { range: (_, first, last) => [Math.min(first, last - SHORTEST_SECONDS), last] },
      y: { range: (_, __, most) => [0, Math.max(most * 1.1, 4 * (steps?.[0] ?? 0)) || 1] },
    },
    axes: [
      { ...axis, size: 28, space: 90, values: (_, ticks) => ticks.map((tick) => clockTime(tick * 1000)) },
      {
        ...axis,
        ...(steps && { incrs: steps }),
        size: 68,
        values: (_, ticks) => ticks.map((tick) => show(tick)),
      },
    ],
    series: [
      {},
      ...names.map((label, index) => ({ label, stroke: colours[index], width: 2, points: { show: false } })),
    ],
  };
}
