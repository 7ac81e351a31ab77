/** One input of a join: the names and types that its fields have in the output. */
import { Field } from "apache-arrow";
import { quote } from "../../graph/problems.ts";
import { type RowColumn, RowType, TableRow } from "../../mesh/arrow/rows/row.ts";
import { type Fields, fieldsOf } from "./fields.ts";
import { refusal } from "./memory.ts";

/** A record under its names in the output: the key's fields first, and then the others. */
export type Renamed = Fields | TableRow;

export interface SideOptions {
  /** The key's names in the output, and on this side. */
  key: string[];
  ownKey: string[];
  prefix: string;
  /** A record of the other side may be emitted with nulls in place of this side's fields. */
  mayBeAbsent: boolean;
  /** Called for each field other than the key, by its name in the output. It may throw. */
  claim(name: string): void;
}

/** Renames the records of one input. */
export class JoinSide {
  /** The columns that tables have brought, other than the key, by their names in the output. */
  readonly columns = new Map<string, RowColumn>();
  /** The metadata of those tables. */
  metadata = new Map<string, string>();
  /** By the type of a record of the other side: the type of the nulls that stand for its missing partner. */
  readonly absentTypes = new WeakMap<RowType, RowType>();
  readonly #options: SideOptions;
  readonly #renamed = new WeakMap<RowType, { type: RowType; indexes: (number | undefined)[] }>();

  constructor(options: SideOptions) {
    this.#options = options;
  }

  rename(record: unknown): Renamed {
    if (record instanceof TableRow) return this.#renameRow(record);
    const { key, ownKey, prefix, claim } = this.#options;
    const fields = fieldsOf(record);
    const own = (name: string): unknown => (Object.hasOwn(fields, name) ? fields[name] : undefined) ?? null;
    const entries = key.map((name, index): [string, unknown] => [name, own(ownKey[index] as string)]);
    for (const [given, value] of Object.entries(fields)) {
      if (ownKey.includes(given)) continue;
      claim(prefix + given);
      entries.push([prefix + given, value]);
    }
    return Object.fromEntries(entries);
  }

  /** Takes note of the columns of a type that has been renamed. */
  note({ columns, metadata }: RowType): void {
    this.metadata = metadata;
    for (const column of columns.slice(this.#options.key.length)) {
      this.#options.claim(column.name);
      this.columns.set(column.name, column);
    }
  }

  #renameRow({ type, cells }: TableRow): TableRow {
    const renamed = this.#renamed.get(type) ?? this.#renameType(type);
    this.#renamed.set(type, renamed);
    return new TableRow(
      renamed.type,
      renamed.indexes.map((index) => (index === undefined ? null : cells[index])),
    );
  }

  #renameType(given: RowType): { type: RowType; indexes: (number | undefined)[] } {
    const { key, ownKey, prefix, mayBeAbsent } = this.#options;
    const twice = given.columns.find(({ name }, index) => given.indexOf(name) !== index);
    if (twice) throw refusal(`a table has two columns called ${quote(twice.name)}. Rename one.`);
    const others = given.columns.filter(({ name }) => !ownKey.includes(name));
    const indexes = [...ownKey, ...others.map(({ name }) => name)].map((name) => given.indexOf(name));
    const columns = [
      ...key.map((name, part) => renamedColumn(given.columns[indexes[part] ?? -1], name, false)),
      ...others.map((column) => renamedColumn(column, prefix + column.name, mayBeAbsent)),
    ];
    const type = new RowType(columns, given.metadata);
    this.note(type);
    return { type, indexes };
  }
}

function renamedColumn(column: RowColumn | undefined, name: string, mayBeNull: boolean): RowColumn {
  if (!column || column.style === "plain") return { name, style: "plain" };
  const { type, nullable, metadata } = column.field;
  return { ...column, name, field: new Field(name, type, nullable || mayBeNull, metadata) };
}
