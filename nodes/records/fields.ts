/** Reads the fields that a built-in's parameters name, and makes keys of them. */
import { z } from "zod";
import { quote } from "../../graph/problems.ts";
import { didYouMean } from "../../graph/suggest.ts";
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

export function fieldsOf(record: unknown): Fields {
  if (kindOf(record) === "an object") return record as Fields;
  throw new Error(`the record is ${kindOf(record)}, so it has no fields. Send objects.`);
}

/** A missing field is an error, or a misspelt name would give a wrong result that looks right. */
export function field(record: unknown, name: string, optional: readonly string[]): unknown {
  const fields = fieldsOf(record);
  if (Object.hasOwn(fields, name)) return fields[name] ?? null;
  if (optional.includes(name)) return null;
  const advice = didYouMean(name, Object.keys(fields)) || ' If some records lack it, list it in "optional".';
  throw new Error(`the record has no field ${quote(name)}.${advice}`);
}

export function scalarField(record: unknown, name: string, optional: readonly string[]): Scalar {
  const value = field(record, name, optional);
  if (typeof value !== "object" || value === null || value instanceof Date) return value as Scalar;
  throw new Error(`${quote(name)} is ${kindOf(value)}, which cannot be compared or be a key.`);
}

/** A value counts as its text, just as in `partition_by`. */
function textOf(value: Scalar): string {
  return String(value instanceof Date ? value.getTime() : value);
}

/**
 * The key of a state's entry. What stands before its last NUL is the value at `partitioned`, so that the entry
 * follows that value to another replica. JSON holds no NUL.
 */
export function keyText(values: readonly Scalar[], partitioned = 0): string {
  const texts = values.map(textOf);
  const lead = texts[partitioned] ?? "";
  return texts.length === 1 && !lead.includes("\0") ? lead : `${lead}\0${JSON.stringify(texts)}`;
}

/** Like `keyText`, for a whole record that is partitioned by the field `name`, if by any. */
export function recordText(record: unknown, name: string | undefined): string {
  if (name === undefined || kindOf(record) !== "an object") return contentText(record);
  const value = field(record, name, [name]);
  const lead =
    typeof value !== "object" || value === null || value instanceof Date ? textOf(value as Scalar) : "";
  return `${lead}\0${contentText(record)}`;
}

/** The same for records of the same content. A null field is as a missing one, since batching turns one into the other. */
function contentText(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (value instanceof Date) return `@${value.getTime()}`;
  if (typeof value !== "object" || value === null) return String(value ?? null);
  if (kindOf(value) === "a list") return `[${Array.from(value as unknown[], contentText)}]`;
  const present = Object.entries(value).filter(([, item]) => item !== null && item !== undefined);
  return `{${present.map(([name, item]) => `${JSON.stringify(name)}:${contentText(item)}`).sort()}}`;
}
