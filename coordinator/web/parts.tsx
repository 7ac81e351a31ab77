/** The small pieces that views are made of. */
import type { ReactNode } from "react";
import { linkTo, type Place } from "./location.ts";
import type { Polled } from "./polling.ts";

export function Badge({ state, children = state }: { state: string; children?: ReactNode }): ReactNode {
  return <span className={`badge ${state}`}>{children}</span>;
}

export function Empty({ children }: { children: ReactNode }): ReactNode {
  return <p className="empty">{children}</p>;
}

/** What stands in for an answer that has not come. */
export function Awaited({ error }: Polled<unknown>): ReactNode {
  return <Empty>{error ? error.message : "Loading…"}</Empty>;
}

export function Tabs(props: { label: string; current: string; tabs: Record<string, Place> }): ReactNode {
  return (
    <nav className="tabs" aria-label={props.label}>
      {Object.entries(props.tabs).map(([name, place]) => (
        <a key={name} href={linkTo(place)} aria-current={name === props.current ? "page" : undefined}>
          {name}
        </a>
      ))}
    </nav>
  );
}

export interface Column<Row> {
  title: string;
  cell(row: Row): ReactNode;
  /** A `figure` is aligned to the right, and a `wide` column takes the room that is left. */
  kind?: "figure" | "wide";
}

export function Table<Row>(props: {
  label: string;
  columns: Column<Row>[];
  rows: Row[];
  keyOf(row: Row): string | number;
  classOf?(row: Row): string | undefined;
}): ReactNode {
  return (
    <table aria-label={props.label}>
      <thead>
        <tr>
          {props.columns.map(({ title, kind }) => (
            <th key={title} className={kind}>
              {title}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {props.rows.map((row) => (
          <tr key={props.keyOf(row)} className={props.classOf?.(row)}>
            {props.columns.map(({ title, cell, kind }) => (
              <td key={title} className={kind}>
                {cell(row)}
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

/** A bar from `start` to `end` on the axis `whole`. */
export function Interval(props: {
  start: number;
  end: number;
  whole: { start: number; duration: number };
  className: string;
}): ReactNode {
  const share = (time: number): string => `${(100 * time) / (props.whole.duration || 1)}%`;
  const style = { left: share(props.start - props.whole.start), width: share(props.end - props.start) };
  return (
    <div className="interval">
      <div className={props.className} style={style} />
    </div>
  );
}
