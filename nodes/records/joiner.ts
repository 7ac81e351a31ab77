/** A symmetric hash join. A record is held only while the other side may still bring it a partner. */
import { quote } from "../../graph/problems.ts";
import { exactText, floorOf, isExact, isTime } from "../../mesh/arrow/rows/exact.ts";
import { TableRow } from "../../mesh/arrow/rows/row.ts";
import type { RecordContext } from "../../node-api/index.ts";
import { SHARED_PREFIX } from "../../node-api/runtime/state/commit.ts";
import { keyText, scalarField } from "./fields.ts";
import { Pairing } from "./join-pairs.ts";
import { JoinSide, type Renamed } from "./join-side.ts";
import { Budget, refusal, sizeOf } from "./memory.ts";
import { isBlank, type Scalar } from "./order.ts";
import { partitionedPart, requirePartition, type Spread } from "./state.ts";
import { StoredRows } from "./stored-rows.ts";

interface Params {
  key: string[];
  right_key?: string[];
  type: "inner" | "left" | "outer";
  right_prefix: string;
  memory: number;
  optional: string[];
}

type Side = "left" | "right";
const OPPOSITE = { left: "right", right: "left" } as const;

interface Row {
  /** The renamed record, as `StoredRows` keeps it. */
  fields: unknown;
  matched: boolean;
  /** Its key has a null or NaN, and so equals no other. */
  blank: boolean;
}

type Rows = Record<Side, Row[]>;
/** `names` are the output's fields from that side, other than the key. */
type Sides = Record<Side, { closed: boolean; names: Set<string> }>;
const SIDES = null;

export type JoinState = Map<string | typeof SIDES, Rows | Sides | Uint8Array>;
type Context = RecordContext<Params, JoinState, Renamed>;

export function checkInputs(context: Spread & { params: Params }): void {
  const { inputs, params } = context;
  if (inputs.toSorted().join() !== "left,right")
    throw refusal(`its inputs must be named "left" and "right", not ${inputs.map(quote).join(", ")}.`);
  requirePartition(context, (input) => keyOf(params, input as Side));
}

function keyOf({ key, right_key = key }: Params, side: Side): string[] {
  return side === "left" ? key : right_key;
}

const rowSize = (key: string, row: Row): number => 128 + sizeOf(key) + sizeOf(row);

/** The entries that hold rows, rather than what is known of the sides and their types. */
const holdsRows = (key: string | typeof SIDES): key is string =>
  key !== SIDES && !key.startsWith(SHARED_PREFIX);

/** The join of one replica. It is built from the state, and keeps that up to date. */
export class Joiner {
  readonly #context: Context;
  readonly #budget: Budget;
  readonly #partitioned: number;
  readonly #pairing: Pairing;
  readonly #inputs: Record<Side, { side: JoinSide; stored: StoredRows }>;
  /** Of the keys with parts of a millisecond: whether the first came from a table, rather than a file. */
  #fineTimesFromTable: boolean | undefined;

  constructor(context: Context) {
    checkInputs(context);
    this.#context = context;
    this.#budget = new Budget(context.params.memory, "spread the keys over more replicas");
    const { state, params } = context;
    this.#partitioned = partitionedPart(context, (input) => keyOf(params, input as Side));
    this.#pairing = new Pairing(params.key);
    if (!state.has(SIDES))
      state.set(SIDES, {
        left: { closed: false, names: new Set() },
        right: { closed: false, names: new Set() },
      });
    const { left, right } = this.#sides;
    this.#budget.take(sizeOf([...left.names, ...right.names]));
    this.#inputs = { left: this.#restore("left"), right: this.#restore("right") };
  }

  async add(side: Side, record: unknown): Promise<void> {
    const { state, params } = this.#context;
    const values = keyOf(params, side).map((name) => scalarField(record, name, params.optional));
    this.#checkTime(values[this.#partitioned] as Scalar);
    const key = keyText(values, this.#partitioned);
    const renamed = this.#inputs[side].side.rename(record);
    const row = {
      fields: this.#inputs[side].stored.store(renamed),
      matched: false,
      blank: values.some(isBlank),
    };
    const rows = (state.get(key) as Rows | undefined) ?? { left: [], right: [] };
    for (const partner of row.blank ? [] : rows[OPPOSITE[side]]) {
      if (partner.blank) continue;
      row.matched = true;
      partner.matched = true;
      const wait = this.#emit(side, renamed, this.#recordOf(OPPOSITE[side], partner));
      if (wait) await wait;
    }
    if (this.#sides[OPPOSITE[side]].closed) return this.#retire(side, row);
    if (row.blank && !this.#keepsUnmatched(side)) return;
    this.#budget.take(rowSize(key, row));
    rows[side].push(row);
    state.set(key, rows);
  }

  /** What the other side holds has now met all its partners. */
  async close(closed: Side): Promise<void> {
    const { state } = this.#context;
    const side = OPPOSITE[closed];
    this.#sides[closed].closed = true;
    for (const [key, entry] of state) {
      if (!holdsRows(key) || (entry as Rows)[side].length === 0) continue;
      const rows = state.get(key) as Rows;
      for (const row of rows[side].splice(0)) {
        this.#budget.release(rowSize(key, row));
        await this.#retire(side, row);
      }
      if (rows[closed].length === 0) state.delete(key);
    }
  }

  get #sides(): Sides {
    return this.#context.state.get(SIDES) as Sides;
  }

  /** Its rows may have come from other replicas, with fields that this one has not seen. */
  #restore(name: Side): { side: JoinSide; stored: StoredRows } {
    const { state, params } = this.#context;
    const claim = (field: string): void => this.#claim(name, field);
    const side = new JoinSide({
      key: params.key,
      ownKey: keyOf(params, name),
      prefix: name === "right" ? params.right_prefix : "",
      mayBeAbsent: this.#keepsUnmatched(OPPOSITE[name]),
      claim,
    });
    const stored = new StoredRows(state, name, (bytes) => this.#budget.take(bytes));
    for (const type of stored.types) side.note(type);
    for (const [key, entry] of state) {
      for (const row of holdsRows(key) ? (entry as Rows)[name] : []) {
        this.#budget.take(rowSize(key as string, row));
        if (stored.restore(row.fields) instanceof TableRow) continue;
        for (const field of Object.keys(row.fields as object)) if (!params.key.includes(field)) claim(field);
      }
    }
    return { side, stored };
  }

  #keepsUnmatched(side: Side): boolean {
    const { type } = this.#context.params;
    return type === "outer" || type === side;
  }

  #recordOf(side: Side, { fields }: Row): Renamed {
    return this.#inputs[side].stored.restore(fields) as Renamed;
  }

  #emit(side: Side, record: Renamed, partner: Renamed): Promise<void> | undefined {
    const [left, right] = side === "left" ? [record, partner] : [partner, record];
    return this.#context.emit(this.#pairing.pair(left, right));
  }

  #retire(side: Side, row: Row): Promise<void> | undefined {
    if (row.matched || !this.#keepsUnmatched(side)) return undefined;
    const other = OPPOSITE[side];
    const record = this.#padded(side, this.#recordOf(side, row));
    return this.#emit(
      side,
      record,
      this.#pairing.absentPartner(record, this.#inputs[other].side, this.#sides[other].names),
    );
  }

  /** A plain record with no partner also gets the fields that it lacks of its own side. */
  #padded(side: Side, record: Renamed): Renamed {
    if (record instanceof TableRow) return record;
    const names = [...this.#context.params.key, ...this.#sides[side].names];
    return { ...Object.fromEntries(names.map((name) => [name, null])), ...record };
  }

  /** A clash is refused, since renaming on sight would make the names depend on which side came first. */
  #claim(side: Side, name: string): void {
    const { names } = this.#sides[side];
    if (names.has(name)) return;
    if (this.#sides[OPPOSITE[side]].names.has(name) || this.#context.params.key.includes(name))
      throw refusal(
        `both sides have a field ${quote(name)}. Set a "right_prefix" that tells them apart, such as "right_".`,
      );
    this.#budget.take(sizeOf(name));
    names.add(name);
  }

  /** A file's times are partitioned by whole milliseconds and a table's are not, so equal ones would never meet. */
  #checkTime(value: Scalar): void {
    if (!isExact(value) || !isTime(value) || exactText(value) === String(floorOf(value))) return;
    this.#fineTimesFromTable ??= value.style === "table";
    if (this.#fineTimesFromTable === (value.style === "table")) return;
    throw refusal(
      "its key is a time with parts of a millisecond, from a file on one side and a table on the other. " +
        "Put another field first in the key, or take both sides from files.",
    );
  }
}
