/** Figures and names as the page shows them. */
import { formatDuration } from "../../graph/text/quantities.ts";

export { formatBytes as bytes } from "../../graph/text/quantities.ts";

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export function count(amount: number): string {
  return compact.format(amount);
}

export function plural(amount: number, noun: string): string {
  return `${amount.toLocaleString("en")} ${noun}${amount === 1 ? "" : "s"}`;
}

export function percent(share: number | null): string {
  return share === null ? "–" : `${Math.round(share * 100)}%`;
}

export function latency(milliseconds: number | null): string {
  if (milliseconds === null) return "–";
  if (milliseconds > 0 && milliseconds < 1) return `${milliseconds.toFixed(2)}ms`;
  return formatDuration(Number(milliseconds.toPrecision(3)));
}

export function clockTime(time: number): string {
  const date = new Date(time);
  const day = date.toDateString() === new Date().toDateString() ? "" : `${date.toLocaleDateString()} `;
  return day + date.toTimeString().slice(0, 8);
}

/** As in the attribute `headrace.edge` of a span. */
export function edgeName({ from, to }: { from: string; to: string }): string {
  return `${from} -> ${to}`;
}

/** A node's id holds no slash, but a port's may. */
export function splitPort(name: string): { node: string; port: string } {
  const slash = name.indexOf("/");
  return { node: name.slice(0, slash), port: name.slice(slash + 1) };
}
