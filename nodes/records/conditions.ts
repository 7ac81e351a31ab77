/** The conditions that `filter` takes, and what they mean. */
import { z } from "zod";
import { quote } from "../../graph/problems.ts";
import { isExact, isTime, parseDecimal } from "../../mesh/arrow/rows/exact.ts";
import { field, fieldName, scalarField } from "./fields.ts";
import { compare, isBlank, kindOf, type Scalar } from "./order.ts";
import { parseExactTime, parseTime } from "./time.ts";

const bound = z.union([z.string(), z.number()]);
const operand = z.union([z.string(), z.number(), z.boolean(), z.null()]);
const operands = z.array(operand).max(10_000);
type Operand = z.infer<typeof operand>;

const tests = z.object({
  eq: operand.describe("Equal to."),
  ne: operand.describe("Not equal to."),
  lt: bound.describe("Less than."),
  le: bound.describe("At most."),
  gt: bound.describe("More than."),
  ge: bound.describe("At least."),
  in: operands.describe("Equal to one of these."),
  not_in: operands.describe("Equal to none of these."),
  contains: z.string().describe("Text that has this in it."),
  starts_with: z.string().describe("Text that begins with this."),
  ends_with: z.string().describe("Text that ends with this."),
});

export const condition = z
  .strictObject({ field: fieldName, ...tests.partial().shape })
  .refine(
    (given) => Object.values(given).filter((value) => value !== undefined).length > 1,
    `a condition needs one of: ${Object.keys(tests.shape).join(", ")}.`,
  );

/** True if the record passes every test in the condition. */
export function holds(tested: z.infer<typeof condition>, record: unknown, optional: string[]): boolean {
  const { field: name, eq, ne, lt, le, gt, ge, in: among, not_in, contains, starts_with, ends_with } = tested;
  const value = field(record, name, optional);
  const order = (other: Operand): number => orderOf(scalarField(record, name, optional), other, name);
  const equals = (other: Operand): boolean => (other === null ? value === null : order(other) === 0);
  const text = (): string | undefined => {
    if (typeof value === "string" || value === null) return value ?? undefined;
    throw new Error(`${quote(name)} is ${kindOf(value)}, but the condition is for text.`);
  };
  return (
    (eq === undefined || equals(eq)) &&
    (ne === undefined || !equals(ne)) &&
    (lt === undefined || order(lt) < 0) &&
    (le === undefined || order(le) <= 0) &&
    (gt === undefined || order(gt) > 0) &&
    (ge === undefined || order(ge) >= 0) &&
    (among === undefined || among.some(equals)) &&
    (not_in === undefined || !not_in.some(equals)) &&
    (contains === undefined || text()?.includes(contains) === true) &&
    (starts_with === undefined || text()?.startsWith(starts_with) === true) &&
    (ends_with === undefined || text()?.endsWith(ends_with) === true)
  );
}

/** NaN where there is no order. A file can give a date, a bigint or a long decimal only as text. */
function orderOf(value: Scalar, written: Operand, name: string): number {
  if (isBlank(value)) return Number.NaN;
  let other: Scalar = written;
  if (isExact(value)) {
    const parse = isTime(value) ? parseExactTime : parseDecimal;
    const exact = typeof written === "string" ? parse(written) : undefined;
    if (exact || typeof written === "number") return compare(value, exact ?? written);
  } else if (typeof written === "string") {
    if (value instanceof Date) other = parseTime(written) ?? written;
    else if (typeof value === "bigint" && /^-?\d+$/.test(written)) other = BigInt(written);
  }
  if (kindOf(value) === kindOf(other)) return compare(value, other);
  const shown = typeof written === "string" ? quote(written) : written;
  throw new Error(
    `${quote(name)} is ${kindOf(value)}, but is compared with ${shown}, which is ${kindOf(other)}.`,
  );
}
