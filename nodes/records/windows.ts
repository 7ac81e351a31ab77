/** The open windows of every key. A window holds running totals, never its records. */

import { cellOf, isExact } from "../../mesh/arrow/rows/exact.ts";
import { type RowColumn, RowType, TableRow } from "../../mesh/arrow/rows/row.ts";
import type { RecordContext } from "../../node-api/index.ts";
import { accumulate, contribution, resultOf, type Total } from "./aggregates.ts";
import { type Fields, keyText, scalarField } from "./fields.ts";
import { Budget, sizeOf } from "./memory.ts";
import type { Scalar } from "./order.ts";
import { partitionedPart, requirePartition } from "./state.ts";
import { millisecondsOf } from "./time.ts";
import type { WindowParams } from "./window-params.ts";

interface Group {
  key: Scalar[];
  /** How many records it has had, which places the next among count windows. */
  seen: number;
  /** By their start. */
  open: Map<number, Total[]>;
}

/** Time windows that end here or before are closed. New replicas inherit the greatest, and so open none again. */
const WATERMARK = true;
const OWN = null;

/** What belongs to the replica itself. */
interface Own {
  late: number;
  closedInputs: string[];
}

export type WindowState = Map<string | typeof WATERMARK | typeof OWN, Group | number | Own>;
export type WindowContext = RecordContext<WindowParams, WindowState, Fields | TableRow>;

const groupSize = (text: string, { key }: Group): number => 300 + sizeOf(text) + sizeOf(key);
const windowSize = (totals: Total[]): number => 100 + sizeOf(totals);

export class Windows {
  readonly #context: WindowContext;
  readonly #params: WindowParams;
  readonly #budget: Budget;
  readonly #partitioned: number;
  /** For time windows: the keys that have one open, by its start. */
  readonly #keysByStart = new Map<number, Set<string>>();
  #earliestStart = Number.POSITIVE_INFINITY;

  constructor(context: WindowContext) {
    const { state, params } = context;
    requirePartition(context, () => params.key);
    this.#context = context;
    this.#params = params;
    this.#budget = new Budget(params.memory, "spread the keys over more replicas");
    this.#partitioned = partitionedPart(context, () => params.key);
    if (!state.has(OWN)) state.set(OWN, { late: 0, closedInputs: [] });
    for (const [text, entry] of state) {
      if (typeof text !== "string") continue;
      this.#budget.take(groupSize(text, entry as Group));
      for (const [start, totals] of (entry as Group).open) this.#track(text, start, totals);
    }
  }

  get own(): Own {
    return this.#context.state.get(OWN) as Own;
  }

  get #watermark(): number {
    return (this.#context.state.get(WATERMARK) as number | undefined) ?? Number.NEGATIVE_INFINITY;
  }

  add(record: unknown): Promise<void> | undefined {
    const { key: names, aggregates, optional, measure, size, step, lateness } = this.#params;
    const key = names.map((name) => scalarField(record, name, optional));
    const values = aggregates.map((aggregate) => contribution(aggregate, record, optional));
    const time = measure === "time" ? this.#timeOf(record) : undefined;

    const text = keyText(key, this.#partitioned);
    const group = this.#group(text, key);
    const position = time ?? (measure === "count" ? group.seen : 0);
    group.seen++;
    const first = time === undefined ? Math.max(0, this.#firstStart(position)) : this.#firstStart(position);
    for (let start = first; start <= position; start += step) {
      const totals = group.open.get(start) ?? this.#open(text, group, start);
      for (const [index, aggregate] of aggregates.entries())
        this.#budget.take(accumulate(aggregate, totals[index] as Total, values[index]));
    }
    if (time !== undefined) return this.advance(time - lateness);
    return measure === "count" && first + size === group.seen ? this.#close(text, first) : undefined;
  }

  /** Emits the time windows that end at `watermark` or before. */
  advance(watermark: number): Promise<void> | undefined {
    if (watermark > this.#watermark) this.#context.state.set(WATERMARK, watermark);
    const lastStart = this.#watermark - this.#params.size;
    return this.#earliestStart <= lastStart ? this.#closeUpTo(lastStart) : undefined;
  }

  /** Emits every window that is still open. */
  async finish(): Promise<void> {
    const { state } = this.#context;
    const { measure, key } = this.#params;
    if (measure === "time") return this.#closeUpTo(Number.POSITIVE_INFINITY);
    // With no records at all, there is still a result: a count of 0.
    if (measure === "whole" && key.length === 0 && !state.has(keyText([])))
      this.#open(keyText([]), this.#group(keyText([]), []), 0);
    for (const [text, group] of state) {
      if (typeof text === "string")
        for (const start of (group as Group).open.keys()) await this.#close(text, start);
    }
  }

  #firstStart(position: number): number {
    const { size, step } = this.#params;
    return (Math.floor((position - size) / step) + 1) * step;
  }

  #timeOf(record: unknown): number {
    const { time: name, time_unit, optional, size } = this.#params;
    // The machine's clock may be set back.
    if (name === undefined) return Math.max(Date.now(), this.#watermark);
    const time = millisecondsOf(scalarField(record, name, optional), name, time_unit);
    const end = this.#firstStart(time) + size;
    if (end > this.#watermark) return time;
    this.own.late++;
    throw new Error(
      `the record is late: its window that ends at ${new Date(end).toISOString()} has closed. Raise "lateness".`,
    );
  }

  #group(text: string, key: Scalar[]): Group {
    const { state } = this.#context;
    const known = state.get(text) as Group | undefined;
    if (known) return known;
    const group: Group = { key, seen: 0, open: new Map() };
    this.#budget.take(groupSize(text, group));
    state.set(text, group);
    return group;
  }

  #open(text: string, group: Group, start: number): Total[] {
    const totals = this.#params.aggregates.map(() => ({ count: 0, value: null }));
    this.#track(text, start, totals);
    group.open.set(start, totals);
    return totals;
  }

  #track(text: string, start: number, totals: Total[]): void {
    this.#budget.take(windowSize(totals));
    if (this.#params.measure !== "time") return;
    this.#keysByStart.set(start, (this.#keysByStart.get(start) ?? new Set<string>()).add(text));
    this.#earliestStart = Math.min(this.#earliestStart, start);
  }

  async #closeUpTo(lastStart: number): Promise<void> {
    const due: number[] = [];
    this.#earliestStart = Number.POSITIVE_INFINITY;
    for (const start of this.#keysByStart.keys()) {
      if (start <= lastStart) due.push(start);
      else this.#earliestStart = Math.min(this.#earliestStart, start);
    }
    for (const start of due.sort((a, b) => a - b)) {
      for (const text of this.#keysByStart.get(start) ?? []) await this.#close(text, start);
      this.#keysByStart.delete(start);
    }
  }

  #close(text: string, start: number): Promise<void> | undefined {
    const { state } = this.#context;
    const { measure, size, aggregates, names } = this.#params;
    const group = state.get(text) as Group;
    const totals = group.open.get(start) as Total[];
    group.open.delete(start);
    this.#budget.release(windowSize(totals));
    // Count windows go on numbering a key's records, so the key stays.
    if (group.open.size === 0 && measure !== "count") {
      state.delete(text);
      this.#budget.release(groupSize(text, group));
    }
    const values: unknown[] = [...group.key];
    if (measure === "time") values.push(new Date(start), new Date(start + size));
    if (measure === "count") values.push(start, group.seen);
    values.push(...aggregates.map((aggregate, index) => resultOf(aggregate, totals[index] as Total)));
    return this.#context.emit(recordOf(names, values));
  }
}

/** A table's decimals and times need columns of their own types, so a record that has one is a `TableRow`. */
function recordOf(names: string[], values: unknown[]): Fields | TableRow {
  if (!values.some(isExact)) return Object.fromEntries(names.map((name, index) => [name, values[index]]));
  const parts = names.map((name, index): [RowColumn, unknown] => {
    const value = values[index];
    return isExact(value) ? cellOf(name, value) : [{ name, style: "plain" }, value];
  });
  return new TableRow(
    new RowType(parts.map(([column]) => column)),
    parts.map(([, cell]) => cell),
  );
}
