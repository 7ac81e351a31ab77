/**
 * A row of a table that keeps its column types. The built-ins pass such rows on, so nothing is rounded or widened on the
 * way. A row becomes plain JavaScript data only for a user's code or a text file: see `convert.ts`.
 */
import type { Field } from "apache-arrow";
import { type Layout, layoutOf } from "../format/layout.ts";
import { fieldKey } from "../write/table-schema.ts";

/**
 * A value as Arrow stores it. It is plain data, so a node can keep it in its state.
 *
 * | Arrow type | Cell |
 * | --- | --- |
 * | integers, dates, times, durations | the stored count: a bigint if it has 64 bits, else a number |
 * | decimal | its digits as a bigint, without the point |
 * | float16 | its 16 bits |
 * | interval | its 32-bit words |
 * | list, map | its items; or their bytes, if they have a fixed width and none is null |
 * | struct | its fields, in order |
 * | union | the index of the child, and the child's cell |
 * | dictionary, run-end encoded | the cell of the value |
 */
export type Cell = null | boolean | number | bigint | string | Uint8Array | Cell[];

/**
 * Which JavaScript values a column gives. The letters travel in a message's kind.
 *
 * - `table`: as a table gives them to a vertex. Times are milliseconds, and 64-bit integers are bigints.
 * - `file`: as `read-file` gives them. Times are dates, and 64-bit integers are numbers.
 * - `wideFile`: the same, for a column with an integer that a number would round. It gives bigints.
 * - `plain`: the column has no type of its own. It holds JavaScript values in place of cells.
 */
export const styles = { table: "t", file: "f", wideFile: "w", plain: "p" } as const;
export type Style = keyof typeof styles;

/** A column with an Arrow type. */
export interface TypedColumn {
  name: string;
  style: Exclude<Style, "plain">;
  field: Field;
  layout: Layout;
  /** For each dictionary in the type, outermost first: its values, also those that no row uses. */
  dictionaries: Cell[][];
}

export type RowColumn = TypedColumn | { name: string; style: "plain" };

/** A typed column with no dictionary values of its own. */
export function columnOf(field: Field, style: TypedColumn["style"]): TypedColumn {
  return { name: field.name, style, field, layout: layoutOf(field.type), dictionaries: [] };
}

/** What the rows of one table share. */
export class RowType {
  readonly columns: readonly RowColumn[];
  /** The schema's metadata. */
  readonly metadata: Map<string, string>;
  /** A record is the only column's value, and not an object. The items of a vector are such rows. */
  readonly bare: boolean;
  #key: string | undefined;
  #indexes: Map<string, number> | undefined;

  constructor(columns: readonly RowColumn[], metadata = new Map<string, string>(), bare = false) {
    this.columns = columns;
    this.metadata = metadata;
    this.bare = bare;
  }

  /** Equal for types whose rows can share a message. */
  get key(): string {
    this.#key ??= JSON.stringify([
      this.bare,
      [...this.metadata],
      this.columns.map((column) =>
        column.style === "plain" ? column.name : [column.style, fieldKey(column.field)],
      ),
    ]);
    return this.#key;
  }

  /** The position of the column with this name. Of two with one name it is the last, as in an object. */
  indexOf(name: string): number | undefined {
    this.#indexes ??= new Map(this.columns.map((column, index) => [column.name, index]));
    return this.#indexes.get(name);
  }
}

/** One row. It never changes. */
export class TableRow {
  readonly type: RowType;
  /** A `Cell` for each typed column, and a JavaScript value for each plain one. */
  readonly cells: readonly unknown[];

  constructor(type: RowType, cells: readonly unknown[]) {
    this.type = type;
    this.cells = cells;
  }
}

/** The kind of a message of such rows, such as `rows:ttp`. */
export function kindOfRows({ bare, columns }: RowType): `${"rows" | "items"}:${string}` {
  return `${bare ? "items" : "rows"}:${columns.map(({ style }) => styles[style]).join("")}`;
}

const stylesByLetter = new Map(Object.entries(styles).map(([style, letter]) => [letter as string, style]));

/** What such a kind says. Undefined for any other kind, and for one that does not fit the number of columns. */
export function parseKindOfRows(kind = "", columns: number): { bare: boolean; styles: Style[] } | undefined {
  const [, form, letters = ""] = /^(rows|items):([tfwp]*)$/.exec(kind) ?? [];
  const bare = form === "items";
  if (!form || letters.length !== columns || (bare && columns !== 1)) return undefined;
  return { bare, styles: Array.from(letters, (letter) => stylesByLetter.get(letter) as Style) };
}

/** The dictionaries in a type, outermost first. */
export function dictionariesIn({ dictionary, children }: Layout): NonNullable<Layout["dictionary"]>[] {
  return dictionary ? [dictionary, ...dictionariesIn(dictionary.values)] : children.flatMap(dictionariesIn);
}
