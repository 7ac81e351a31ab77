/** The kinds of value that a dataflow document holds, as zod schemas. */

import { z } from "zod";
import { HeadraceError } from "../errors.ts";
import { Spelling } from "../parse/written.ts";
import { parseBytes, parseDuration } from "../text/quantities.ts";

export function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof Spelling);
}

/** Text, or a number or boolean taken as it was written. */
export const text = z
  .preprocess(
    (value) => (value instanceof Spelling ? String(value) : value),
    z.union([z.string(), z.number(), z.boolean()]),
  )
  .transform(String);

export const filledText = text.refine((value) => value !== "", "it must not be empty.");

const BOOLEANS = new Map(
  Object.entries({ true: true, yes: true, on: true, false: false, no: false, off: false }),
);

/** Where only a number or a boolean will do, text that plainly is one can mean nothing else. */
function unquoted(value: unknown, wanted: string): unknown {
  if (typeof value !== "string") return value;
  if (wanted === "boolean") return BOOLEANS.get(value.toLowerCase()) ?? value;
  return wanted === "number" && /^-?\d{1,15}(\.\d+)?$/.test(value) ? Number(value) : value;
}

/** A number or boolean, however it was spelt. */
export function literal<Schema extends z.ZodType>(schema: Schema) {
  return z.preprocess(
    (value) => (value instanceof Spelling ? value.value : unquoted(value, schema.type)),
    schema,
  );
}

/** A mapping with fixed keys. The optional ones may be left out or left empty. */
export function mapping<Required extends z.ZodRawShape, Optional extends Record<string, z.ZodType>>(
  required: Required,
  optional: Optional,
) {
  const entries = Object.entries(optional).map(([key, schema]) => [
    key,
    schema.nullish().meta(schema.meta() ?? {}),
  ]);
  type Nullish = { [Key in keyof Optional]: z.ZodOptional<z.ZodNullable<Optional[Key]>> };
  const object = z.strictObject({ ...required, ...(Object.fromEntries(entries) as Nullish) });
  // zod's JSON Schema would call a key optional just because its value is preprocessed.
  const names = Object.keys(required);
  return literal(names.length > 0 ? object.meta({ required: names }) : object);
}

/** Makes a transform of a function that throws HeadraceError. */
export function parsedBy<From, To>(parse: (value: From) => To) {
  return (value: From, context: z.RefinementCtx): To => {
    try {
      return parse(value);
    } catch (error) {
      if (!(error instanceof HeadraceError)) throw error;
      context.addIssue({ code: "custom", message: error.message });
      return z.NEVER;
    }
  };
}

export const bytes = text.transform(parsedBy(parseBytes));
/** A duration that may be zero. */
export const delay = text.transform(parsedBy(parseDuration));
export const duration = delay.refine((milliseconds) => milliseconds > 0, "it must be longer than zero.");

/** Any JSON. A number that JSON would change is refused. */
export const json = z.unknown().transform((root, context) => {
  const convert = (written: unknown, path: (string | number)[]): z.core.util.JSONType => {
    if (Array.isArray(written)) return written.map((item, index) => convert(item, [...path, index]));
    if (isMapping(written) && [Object.prototype, null].includes(Object.getPrototypeOf(written))) {
      const entries = Object.entries(written).map(([key, item]) => [key, convert(item, [...path, key])]);
      return Object.fromEntries(entries);
    }
    const value = written instanceof Spelling ? written.value : written;
    if (value === null || typeof value === "string" || typeof value === "boolean") return value;
    const rounded = /^[-+]?(\d+|0[xo]\w+)$/.test(String(written)) && !Number.isSafeInteger(value);
    if (typeof value === "number" && Number.isFinite(value) && !rounded) return value;
    const message = `JSON cannot hold ${String(written).slice(0, 60)} exactly. Quote it to pass it as text.`;
    context.addIssue({ code: "custom", path, message });
    return null;
  };
  return convert(root, []);
});
