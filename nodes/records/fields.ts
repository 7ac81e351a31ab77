/** Reads the fields that a built-in's parameters name, and makes keys of them. */
import { z } from "zod";
import { quote } from "../../graph/problems.ts";
import { didYouMean } from "../../graph/text/suggest.ts";
import { Converter, defaultConverter } from "../../mesh/arrow/rows/convert.ts";
import { exactOf, exactText, isExact, isTime, roundedOf } from "../../mesh/arrow/rows/exact.ts";
import { type RowColumn, TableRow } from "../../mesh/arrow/rows/row.ts";
import { kindOf, type Scalar } from "./order.ts";

export type Fields = Record<string, unknown>;

export const fieldName = z.string().min(1);

/** A list, of which a single item may be written without brackets. */
export function oneOrMore<Item extends z.ZodType>(item: Item) {
  return z.preprocess(
    (value: z.input<Item> | z.input<Item>[]) =>
      Array.isArray(value) || value === undefined ? value : [value],
    z.array(item).min(1).max(1000),
  );
}

export const fieldNames = oneOrMore(fieldName);

export const optional = fieldNames.default([]).describe("Fields that a record may lack. They count as null.");

/** The fields of a plain record. */
export function fieldsOf(record: unknown): Fields {
  if (kindOf(record) === "an object") return record as Fields;
  throw new Error(`the record is ${kindOf(record)}, so it has no fields. Send objects.`);
}

/** A missing field is an error, or a misspelt name would give a wrong result that looks right. */
export function field(record: unknown, name: string, optional: readonly string[]): unknown {
  if (record instanceof TableRow && !record.type.bare) {
    const index = record.type.indexOf(name);
    if (index !== undefined) return valueAt(record, index, defaultConverter);
    return missing(
      name,
      record.type.columns.map((column) => column.name),
      optional,
    );
  }
  const fields = fieldsOf(defaultConverter.record(record));
  return Object.hasOwn(fields, name) ? (fields[name] ?? null) : missing(name, Object.keys(fields), optional);
}

function valueAt({ type, cells }: TableRow, index: number, converter: Converter): unknown {
  const column = type.columns[index] as RowColumn;
  return exactOf(column, cells[index]) ?? converter.value(column, cells[index]) ?? null;
}

function missing(name: string, present: string[], optional: readonly string[]): null {
  if (optional.includes(name)) return null;
  const advice = didYouMean(name, present) || ' If some records lack it, list it in "optional".';
  throw new Error(`the record has no field ${quote(name)}.${advice}`);
}

/** A field that must hold one value, and no list or object. */
export function scalarField(record: unknown, name: string, optional: readonly string[]): Scalar {
  const value = field(record, name, optional);
  if (isScalar(value)) return value;
  throw new Error(`${quote(name)} is ${kindOf(value)}, which cannot be compared or be a key.`);
}

function isScalar(value: unknown): value is Scalar {
  return typeof value !== "object" || value === null || value instanceof Date || isExact(value);
}

/** A value counts as its text. */
function textOf(value: Scalar): string {
  if (isExact(value)) return exactText(value);
  return String(value instanceof Date ? value.getTime() : value);
}

/** The text by which `partition_by` chooses a replica. It is that of the value that a vertex gets, which may be rounded. */
function partitionText(value: Scalar): string {
  return isExact(value) ? String(roundedOf(value)) : textOf(value);
}

/**
 * The key of a state's entry. What stands before its last NUL is the value at `partitioned`, so that the entry
 * follows that value to another replica. JSON holds no NUL.
 */
export function keyText(values: readonly Scalar[], partitioned = 0): string {
  const texts = values.map(textOf);
  const lead = values.length > 0 ? partitionText(values[partitioned] as Scalar) : "";
  const alone = texts.length === 1 && lead === texts[0] && !lead.includes("\0");
  return alone ? lead : `${lead}\0${JSON.stringify(texts)}`;
}

/** Like `keyText`, for a whole record that is partitioned by the field `name`, if by any. */
export function recordText(record: unknown, name: string | undefined): string {
  const content = record instanceof TableRow ? contentOf(record) : record;
  if (name === undefined || kindOf(content) !== "an object") return contentText(content);
  const value = field(record, name, [name]);
  return `${isScalar(value) ? partitionText(value) : ""}\0${contentText(content)}`;
}

const exactConverter = new Converter({ exact: true, warn: (message) => process.emitWarning(message) });

/** A row's values with all their digits. */
function contentOf(row: TableRow): unknown {
  if (row.type.bare) return valueAt(row, 0, exactConverter);
  return Object.fromEntries(
    row.type.columns.map(({ name }, index) => [name, valueAt(row, index, exactConverter)]),
  );
}

/** The same for records of the same content. A null field is as a missing one, since an array that is sent confuses them. */
function contentText(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (value instanceof Date) return `@${value.getTime()}`;
  // A file's time counts as a date, and a table's as a number, just as a vertex gets them.
  if (isExact(value)) return `${isTime(value) && value.style !== "table" ? "@" : ""}${exactText(value)}`;
  if (typeof value !== "object" || value === null) return String(value ?? null);
  if (kindOf(value) === "a list") return `[${Array.from(value as unknown[], contentText)}]`;
  const present = Object.entries(value).filter(([, item]) => item !== null && item !== undefined);
  return `{${present.map(([name, item]) => `${JSON.stringify(name)}:${contentText(item)}`).sort()}}`;
}
