/** Liquid knows only numbers, which round long integers. This makes its literals, comparisons and filters take bigints. */
import { type FilterImplOptions, type Liquid, Tokenizer, toValue } from "liquidjs";
import { exactInteger, stringifyJson } from "../text/exact-json.ts";

type Filter = Extract<FilterImplOptions, (...values: never[]) => unknown>;
/** Undefined leaves the work to Liquid's own filter. */
type IntegerFilter = (value: bigint, argument: bigint, flag: unknown) => bigint | undefined;

const INTEGER = /^[-+]?\d+$/;

const modulo = (value: bigint, divisor: bigint): bigint => ((value % divisor) + divisor) % divisor;
const unchanged: IntegerFilter = (value) => value;

const INTEGER_FILTERS: Record<string, IntegerFilter> = {
  abs: (value) => (value < 0n ? -value : value),
  at_least: (value, least) => (value - least < 0n ? least : value),
  at_most: (value, most) => (value - most > 0n ? most : value),
  ceil: unchanged,
  floor: unchanged,
  to_integer: unchanged,
  round: (value, digits) => (digits < 0n ? undefined : value),
  plus: (value, more) => value + more,
  minus: (value, less) => value - less,
  times: (value, factor) => value * factor,
  modulo: (value, divisor) => (divisor === 0n ? undefined : modulo(value, divisor)),
  divided_by(value, divisor, wholeOnly) {
    if (divisor === 0n || (!wholeOnly && value % divisor !== 0n)) return undefined;
    return (value - modulo(value, divisor)) / divisor;
  },
};

let isExact = false;

// Liquid has no option for this, and its tokenizer is shared with any other user of the library in this process.
const readNumber = Tokenizer.prototype.readNumber;
Tokenizer.prototype.readNumber = function (this: Tokenizer) {
  const token = readNumber.call(this);
  if (isExact && token && INTEGER.test(token.getText()))
    Object.assign(token, { content: exactInteger(token.getText()) });
  return token;
};

/** Runs code that parses or renders templates at once, and in it reads long integer literals as bigints. */
export function withExactLiterals<T>(work: () => T): T {
  const before = isExact;
  isExact = true;
  try {
    return work();
  } finally {
    isExact = before;
  }
}

/** Replaces those operators and filters of an engine that would round a bigint, or fail on one. */
export function keepIntegersExact(engine: Liquid): void {
  const operators = { ...engine.options.operators };
  for (const name of ["==", "!=", "contains"]) {
    const compare = operators[name] as (...operands: unknown[]) => boolean;
    operators[name] = (left: unknown, right: unknown, context: unknown) =>
      compare(comparable(left), comparable(right), context);
  }
  engine.options.operators = operators;

  const wrap = (name: string, around: (own: Filter) => Filter) =>
    engine.registerFilter(name, around(engine.filters[name] as Filter));
  for (const [name, exact] of Object.entries(INTEGER_FILTERS)) {
    wrap(
      name,
      (own) =>
        function (value, ...rest) {
          const operands = [value, rest[0] ?? 0].map(toValue);
          const [first, second] = operands.some(isLong) ? operands.map(integerOf) : [];
          const result =
            first === undefined || second === undefined ? undefined : exact(first, second, rest[1]);
          return result === undefined
            ? own.call(this, rounded(value), ...rest.map(rounded))
            : exactInteger(String(result));
        },
    );
  }
  wrap(
    "sum",
    (own) =>
      function* (list, property): Generator<unknown> {
        const items: unknown =
          property === undefined ? list : yield (engine.filters.map as Filter).call(this, list, property);
        const terms = [items].flat().filter((term) => term !== null && term !== undefined);
        const integers = terms.some(isLong) ? terms.map(integerOf) : [undefined];
        if (integers.includes(undefined)) return yield own.call(this, list, property);
        return exactInteger(String((integers as bigint[]).reduce((sum, term) => sum + term)));
      },
  );
  for (const name of ["json", "jsonify", "inspect"]) {
    engine.registerFilter(name, function (value, indent) {
      return stringifyJson(value, indent, (size) => this.context.memoryLimit.use(size));
    });
  }
}

/** The same integer may be a number in one place and a bigint in another. This gives it one form. */
function comparable(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(comparable);
  return typeof value === "bigint" ? exactInteger(String(value)) : value;
}

/** Whether it is a bigint, or an integer, as a number or as text, that is past what numbers can count in. */
function isLong(value: unknown): boolean {
  return (
    typeof value === "bigint" || (integerOf(value) !== undefined && !Number.isSafeInteger(Number(value)))
  );
}

function integerOf(value: unknown): bigint | undefined {
  const text = typeof value === "object" ? "" : String(value);
  return INTEGER.test(text) ? BigInt(exactInteger(text)) : undefined;
}

const rounded = (value: unknown): unknown => (typeof value === "bigint" ? Number(value) : value);
