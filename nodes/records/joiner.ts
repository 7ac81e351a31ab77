/** A symmetric hash join. A record is held only while the other side may still bring it a partner. */
import { quote } from "../../graph/problems.ts";
import type { RecordContext } from "../../index.ts";
import { type Fields, fieldsOf, keyText, scalarField } from "./fields.ts";
import { Budget, refusal, sizeOf } from "./memory.ts";
import { isBlank } from "./order.ts";
import { partitionedPart, requirePartition, type Spread } from "./state.ts";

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
  /** Under the names that they have in the output. */
  fields: Fields;
  matched: boolean;
  /** Its key has a null or NaN, and so equals no other. */
  blank: boolean;
}

type Rows = Record<Side, Row[]>;
/** `names` are the output's fields from that side, other than the key. */
type Sides = Record<Side, { closed: boolean; names: Set<string> }>;
const SIDES = null;

export type JoinState = Map<string | typeof SIDES, Rows | Sides>;
type Context = RecordContext<Params, JoinState, Fields>;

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

export class Joiner {
  readonly #context: Context;
  readonly #budget: Budget;
  readonly #partitioned: number;

  constructor(context: Context) {
    checkInputs(context);
    this.#context = context;
    this.#budget = new Budget(context.params.memory, "spread the keys over more replicas");
    const { state, params } = context;
    this.#partitioned = partitionedPart(context, (input) => keyOf(params, input as Side));
    if (!state.has(SIDES))
      state.set(SIDES, {
        left: { closed: false, names: new Set() },
        right: { closed: false, names: new Set() },
      });
    for (const [key, entry] of state) {
      if (key === SIDES) continue;
      for (const side of ["left", "right"] as const) {
        const { names } = this.#sides[side];
        for (const row of (entry as Rows)[side]) {
          this.#budget.take(rowSize(key, row));
          // The row may have come from another replica, with fields that this one has not seen.
          for (const name of Object.keys(row.fields)) if (!params.key.includes(name)) names.add(name);
        }
      }
    }
    const { left, right } = this.#sides;
    this.#budget.take(sizeOf([...left.names, ...right.names]));
  }

  async add(side: Side, record: unknown): Promise<void> {
    const { state, params } = this.#context;
    const values = keyOf(params, side).map((name) => scalarField(record, name, params.optional));
    const key = keyText(values, this.#partitioned);
    const row = {
      fields: this.#rename(side, fieldsOf(record), values),
      matched: false,
      blank: values.some(isBlank),
    };
    const rows = (state.get(key) as Rows | undefined) ?? { left: [], right: [] };
    for (const partner of row.blank ? [] : rows[OPPOSITE[side]]) {
      if (partner.blank) continue;
      row.matched = true;
      partner.matched = true;
      const [left, right] = side === "left" ? [row, partner] : [partner, row];
      // The left comes first for the order of the fields, and last for its own form of the key.
      const wait = this.#context.emit({ ...left.fields, ...right.fields, ...left.fields });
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
      if (key === SIDES || (entry as Rows)[side].length === 0) continue;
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

  #keepsUnmatched(side: Side): boolean {
    const { type } = this.#context.params;
    return type === "outer" || type === side;
  }

  #retire(side: Side, { fields, matched }: Row): Promise<void> | undefined {
    if (matched || !this.#keepsUnmatched(side)) return undefined;
    const { left, right } = this.#sides;
    const names = [...this.#context.params.key, ...left.names, ...right.names];
    const nulls = Object.fromEntries(names.map((name) => [name, null]));
    return this.#context.emit({ ...nulls, ...fields });
  }

  /** A clash is refused, since renaming on sight would make the names depend on which side came first. */
  #rename(side: Side, fields: Fields, keyValues: unknown[]): Fields {
    const { params } = this.#context;
    const ownKey = keyOf(params, side);
    const own = this.#sides[side];
    const other = this.#sides[OPPOSITE[side]];
    const entries = params.key.map((name, index): [string, unknown] => [name, keyValues[index]]);
    for (const [given, value] of Object.entries(fields)) {
      if (ownKey.includes(given)) continue;
      const name = side === "right" ? params.right_prefix + given : given;
      entries.push([name, value]);
      if (own.names.has(name)) continue;
      if (other.names.has(name) || params.key.includes(name))
        throw refusal(
          `both sides have a field ${quote(name)}. Set a "right_prefix" that tells them apart, such as "right_".`,
        );
      this.#budget.take(sizeOf(name));
      own.names.add(name);
    }
    return Object.fromEntries(entries);
  }
}
