/** What a window works out from its records. Running totals are plain data, so that they can be saved. */
import { z } from "zod";
import { quote } from "../../graph/problems.ts";
import { addExact, isExact, roundedOf } from "../../mesh/arrow/rows/exact.ts";
import { field, fieldName, scalarField } from "./fields.ts";
import { sizeOf } from "./memory.ts";
import { compare, isBlank, kindOf, type Scalar } from "./order.ts";

const kinds = ["count", "sum", "mean", "min", "max", "first", "last"] as const;

export interface Aggregate {
  name: string;
  kind: (typeof kinds)[number];
  /** Absent for an aggregate that counts records. */
  field?: string;
}

const ADVICE = `write "count", or one function and its field, such as { mean: delay }. The functions are ${kinds.join(", ")}.`;

const aggregate = z.union(
  [
    z.literal("count"),
    z.partialRecord(z.enum(kinds), fieldName).refine((given) => Object.keys(given).length === 1, ADVICE),
  ],
  ADVICE,
);

export const aggregates = z
  .unknown()
  // zod would drop this name silently.
  .refine((given) => !Object.hasOwn(Object(given), "__proto__"), '"__proto__" cannot name an aggregate.')
  .pipe(z.record(fieldName, aggregate))
  .transform((named) =>
    Object.entries(named).map(([name, given]) => {
      const [kind, field] = given === "count" ? [given] : (Object.entries(given)[0] ?? []);
      return { name, kind, field } as Aggregate;
    }),
  );

export interface Total {
  count: number;
  value: unknown;
}

/** What the record adds to an aggregate, or null for nothing. Only this can fail, so no record is half counted. */
export function contribution({ kind, field: name }: Aggregate, record: unknown, optional: string[]): unknown {
  if (name === undefined) return true;
  if (kind === "min" || kind === "max") {
    const value = scalarField(record, name, optional);
    return isBlank(value) ? null : value;
  }
  const value = field(record, name, optional);
  if ((kind !== "sum" && kind !== "mean") || value === null || kindOf(value) === "a number") return value;
  // A vertex sees a table's time as a number of milliseconds, so it counts as one here too.
  if (isExact(value) && value.style === "table") return roundedOf(value);
  throw new Error(`${quote(name)} is ${kindOf(value)}, and a ${kind} needs numbers.`);
}

/** Returns by how many bytes the total has grown. */
export function accumulate({ kind }: Aggregate, total: Total, value: unknown): number {
  if (value === null) return 0;
  total.count++;
  if (kind === "count") return 0;
  const before = total.value;
  total.value = before === null ? value : combine(kind, before, value);
  return total.value === before ? 0 : sizeOf(total.value) - sizeOf(before);
}

function combine(kind: Aggregate["kind"], before: unknown, value: unknown): unknown {
  if (kind === "first") return before;
  if (kind === "last") return value;
  if (kind === "min" || kind === "max")
    return compare(value as Scalar, before as Scalar, kind === "min" ? 1 : -1) < 0 ? value : before;
  if (isExact(before) && isExact(value)) return addExact(before, value);
  return typeof before === "bigint" && typeof value === "bigint"
    ? before + value
    : numberOf(before) + numberOf(value);
}

function numberOf(value: unknown): number {
  return isExact(value) ? roundedOf(value) : Number(value);
}

export function resultOf({ kind }: Aggregate, { count, value }: Total): unknown {
  if (kind === "count") return count;
  return kind === "mean" && count > 0 ? numberOf(value) / count : value;
}
