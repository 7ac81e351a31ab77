/**
 * The one conversion from Arrow's values to JavaScript's. Vertices, built-ins, partition keys, text files, `topic echo`
 * and the dashboard all use it. What a value cannot hold exactly is warned of, or refused, by its column.
 */
import { DateUnit, type Field, IntervalUnit, Precision, Type } from "apache-arrow";
import { quote } from "../../../graph/problems.ts";
import { typedArrays } from "../format/kinds.ts";
import { type Layout, parametersOf } from "../format/layout.ts";
import { fromFloat16, Tensor, type TensorType, tensorArrays } from "../format/tensor.ts";
import { sentTensorType, tensorTypeOf } from "../format/tensor-field.ts";
import { itemsOf } from "./fixed-width.ts";
import { type Cell, type RowColumn, type RowType, TableRow, type TypedColumn } from "./row.ts";
import {
  dateText,
  decimalText,
  floorDivide,
  MS_PER_DAY,
  SECOND_DIGITS,
  timestampText,
  timeText,
} from "./text.ts";

export interface ConvertOptions {
  /** Told once of each column's loss. */
  warn(message: string): void;
  /** Dates, times and decimals become text with all their digits, whatever their column's style. */
  exact?: boolean;
  /** With `exact`: what to make of a decimal's text. */
  decimal?(text: string): unknown;
  /** Lists and maps are cut to this many items, for a preview. */
  maxItems?: number;
  /** A table's own columns of the tensor type also give tensors, and not flat lists. */
  allTensors?: boolean;
}

type Convert = (cell: never) => unknown;

/** What the converters of one column share. */
interface Context extends ConvertOptions {
  name: string;
  /** Times become a `Date`, and not milliseconds. */
  dates: boolean;
  lose(what: string): void;
}

/** A number holds any 15 digits. */
const ALWAYS_EXACT = 10n ** 15n;
const ASK_FOR_EXACT = 'A vertex with "exact: true" gets them as text.';

/** Turns rows into plain records. It keeps what it has worked out for each type, and warns of each loss once. */
export class Converter {
  readonly #options: ConvertOptions;
  readonly #warned = new Set<string>();
  readonly #rows = new WeakMap<RowType, (cells: readonly unknown[]) => unknown>();
  readonly #columns = new WeakMap<RowColumn, Convert>();

  constructor(options: ConvertOptions) {
    this.#options = options;
  }

  /** A `TableRow` as plain data. Any other record is plain already. */
  readonly record = (record: unknown): unknown => {
    if (!(record instanceof TableRow)) return record;
    let convert = this.#rows.get(record.type);
    if (!convert) {
      convert = this.#forRows(record.type);
      this.#rows.set(record.type, convert);
    }
    return convert(record.cells);
  };

  /** The value of one cell of a column. */
  value(column: RowColumn, cell: unknown): unknown {
    return this.#forColumn(column)(cell as never);
  }

  #forRows({ columns, bare }: RowType): (cells: readonly unknown[]) => unknown {
    const converters = columns.map((column) => this.#forColumn(column));
    if (bare) return (cells) => (converters[0] as Convert)(cells[0] as never);
    const names = columns.map(({ name }) => name);
    return objectMaker(names, converters, (name) =>
      this.#warn(`Two columns are called ${quote(name)}, and a record has only the last.`),
    );
  }

  #forColumn(column: RowColumn): Convert {
    if (column.style === "plain") return (value) => value;
    const known = this.#columns.get(column);
    if (known) return known;
    const lose = (what: string): void => this.#warn(`In column ${quote(column.name)}, ${what}`);
    const context = { ...this.#options, name: column.name, dates: column.style !== "table", lose };
    const convert = withNumbers(column, converterFor(column.layout, context, column.field));
    this.#columns.set(column, convert);
    return convert;
  }

  #warn(message: string): void {
    if (this.#warned.has(message)) return;
    this.#warned.add(message);
    this.#options.warn(message);
  }
}

/** For code that has no log of its own. Its warnings go to standard error. */
export const defaultConverter = new Converter({ warn: (message) => process.emitWarning(message) });

/** A decimal's text, for an output that writes it as a number and not as a string. */
export class Digits extends String {}

/** A decimal's text as a number if that prints the same digits, and else as the text. For showing values. */
export function numberOrText(text: string): number | string {
  return hasDigits(Number(text), BigInt(text.replace(".", ""))) ? Number(text) : text;
}

/** A file's column of 64-bit integers gives numbers, if all of them fit. Those inside lists and structs stay bigints. */
function withNumbers({ style }: TypedColumn, convert: Convert): Convert {
  if (style !== "file") return convert;
  return (cell) => {
    const value = convert(cell);
    return typeof value === "bigint" && Number.isSafeInteger(Number(value)) ? Number(value) : value;
  };
}

function converterFor(layout: Layout, context: Context, field?: Field): Convert {
  const tensor = field && (context.allTensors ? tensorTypeOf : sentTensorType)(field);
  const convert = tensor ? tensorConverter(tensor, context) : presentConverter(storedLayout(layout), context);
  return convert ? (cell) => (cell === null ? null : convert(cell)) : (cell) => cell;
}

/** The layout of the values themselves, behind any dictionary or run-end encoding. */
export function storedLayout(layout: Layout): Layout {
  if (layout.dictionary) return storedLayout(layout.dictionary.values);
  return layout.form === "runs" ? storedLayout(layout.children[1] as Layout) : layout;
}

/** For cells that are not null. Undefined where the cell is the value already. */
function presentConverter(layout: Layout, context: Context): Convert | undefined {
  const { type, children } = layout;
  const { unit, precision, scale, timezone } = parametersOf(type);
  switch (type.typeId) {
    case Type.Float:
      return precision === Precision.HALF ? fromFloat16 : undefined;
    case Type.Decimal:
      return decimalConverter(scale, context);
    case Type.Date:
      return dateConverter(unit === DateUnit.DAY ? MS_PER_DAY : 1n, context);
    case Type.Timestamp:
      if (!context.exact) return instantConverter(SECOND_DIGITS[unit] as number, context);
      return (count: bigint) => timestampText(count, SECOND_DIGITS[unit] as number) + (timezone ? "Z" : "");
    case Type.Time:
      if (!context.exact) return undefined;
      return (count: number | bigint) => timeText(BigInt(count), SECOND_DIGITS[unit] as number);
    case Type.Interval:
      return intervalConverter(unit, context);
    case Type.List:
    case Type.LargeList:
    case Type.FixedSizeList: {
      const item = children[0] as Layout;
      const convert = converterFor(item, context, type.children[0]);
      return (list: Cell[]) => itemsOf(list, item, context.maxItems).map((cell) => convert(cell as never));
    }
    case Type.Map:
      return mapConverter(children[0] as Layout, context);
    case Type.Struct:
      return objectMaker(
        type.children.map(({ name }: Field) => name),
        children.map((child, index) => converterFor(child, context, type.children[index])),
        (name) => context.lose(`two fields are called ${quote(name)}, and only the last is kept.`),
      );
    case Type.Union: {
      const converters = children.map((child, index) => converterFor(child, context, type.children[index]));
      return ([child, cell]: [number, never]) => (converters[child] as Convert)(cell);
    }
    default:
      return undefined;
  }
}

/** The cell has the elements' bytes, unless they are booleans or their column has nulls. */
function tensorConverter({ dtype, shape }: TensorType, { name, allTensors }: Context): Convert {
  const Elements = typedArrays[tensorArrays[dtype]].array as Uint8ArrayConstructor;
  return (cell: Cell[] | Uint8Array) => {
    if (Array.isArray(cell)) {
      if (!cell.includes(null)) return new Tensor(Elements.from(cell as number[]), shape, dtype);
      if (allTensors) return cell;
      throw new Error(`in column ${quote(name)}, a tensor has nulls in it.`);
    }
    const width = Elements.BYTES_PER_ELEMENT;
    const { buffer, byteOffset, length } = cell.byteOffset % width === 0 ? cell : new Uint8Array(cell);
    return new Tensor(new Elements(buffer as ArrayBuffer, byteOffset, length / width), shape, dtype);
  };
}

function objectMaker(names: string[], converters: Convert[], onRepeat: (name: string) => void) {
  // With every key already an own property, assigning to `__proto__` is as harmless as to any other.
  const blank = Object.fromEntries(names.map((name) => [name, null]));
  const repeated =
    Object.keys(blank).length < names.length ? names.find((name, at) => names.indexOf(name) < at) : undefined;
  return (cells: readonly unknown[]): Record<string, unknown> => {
    if (repeated !== undefined) onRepeat(repeated);
    const object: Record<string, unknown> = { ...blank };
    for (let index = 0; index < names.length; index++)
      object[names[index] as string] = (converters[index] as Convert)(cells[index] as never);
    return object;
  };
}

/** A map becomes an object, so its keys become text. */
function mapConverter({ children }: Layout, context: Context): Convert {
  const [keys, values] = children as [Layout, Layout];
  const convertKey = converterFor(keys, { ...context, exact: true, decimal: undefined, maxItems: undefined });
  const convertValue = converterFor(values, context);
  return (all: [never, never][]) => {
    const entries = all.slice(0, context.maxItems);
    const object = Object.fromEntries(
      entries.map(([key, value]) => [keyText(convertKey(key)), convertValue(value)]),
    );
    if (Object.keys(object).length < entries.length)
      context.lose("a map has a key twice, and only its last value is kept.");
    return object;
  };
}

function keyText(key: unknown): string {
  if (key instanceof Uint8Array) return Buffer.from(key).toString("hex");
  if (typeof key !== "object" || key === null) return String(key);
  return JSON.stringify(key, (_, part) => (typeof part === "bigint" ? String(part) : part));
}

function decimalConverter(scale: number, context: Context): Convert {
  const { exact, decimal = (text: string) => text } = context;
  if (exact) return (digits: bigint) => decimal(decimalText(digits, scale));
  return (digits: bigint) => {
    const number = Number(`${digits}e${-scale}`);
    if (!hasDigits(number, digits)) context.lose(`decimals are rounded to fit a number. ${ASK_FOR_EXACT}`);
    return number;
  };
}

/** Whether the number prints with just these digits, wherever its point is. */
function hasDigits(number: number, digits: bigint): boolean {
  if (digits < ALWAYS_EXACT && digits > -ALWAYS_EXACT) return true;
  const significant = (text: string): string => text.replace(/e.*|[-.]/g, "").replace(/0+$/, "");
  return significant(number.toExponential()) === significant(String(digits));
}

function dateConverter(msPerUnit: bigint, context: Context): Convert {
  const convert = instantConverter(3, context);
  return (count: number | bigint) => {
    const ms = BigInt(count) * msPerUnit;
    if (!context.exact) return convert(ms);
    return ms % MS_PER_DAY === 0n ? dateText(ms / MS_PER_DAY) : timestampText(ms, 3);
  };
}

/** For a count since 1970 that has `digits` digits of a second. */
function instantConverter(digits: number, context: Context): (count: bigint) => number | Date {
  const perSecond = 10n ** BigInt(digits);
  return (count) => {
    if (!context.dates) {
      const ms = millisecondsIn(count, digits);
      if (!hasDigits(ms, count)) context.lose(`times are rounded to fit a number. ${ASK_FOR_EXACT}`);
      return ms;
    }
    const ms = digits === 3 ? count : floorDivide(count * 1000n, perSecond);
    if (digits > 3 && ms * perSecond !== count * 1000n)
      context.lose(`times are cut to whole milliseconds. ${ASK_FOR_EXACT}`);
    const date = new Date(Number(ms));
    if (!Number.isNaN(date.getTime())) return date;
    throw new Error(
      `in column ${quote(context.name)}, ${timestampText(count, digits)} is outside the range of a Date. ${ASK_FOR_EXACT}`,
    );
  };
}

/** A count that has `digits` digits of a second, in milliseconds, rounded just as apache-arrow rounds it. */
export function millisecondsIn(count: bigint, digits: number): number {
  if (digits <= 3) return Number(digits === 0 ? count * 1000n : count);
  const perMs = digits === 6 ? 1000n : 1_000_000n;
  return Number(count / perMs) + Number(count % perMs) / Number(perMs);
}

/** Unless exact values are asked for, an interval is the `Int32Array` that apache-arrow gives. */
function intervalConverter(unit: IntervalUnit, { exact }: Context): Convert {
  return (words: number[]) => {
    const [first = 0, second = 0, low = 0, high = 0] = words;
    if (unit === IntervalUnit.YEAR_MONTH)
      return exact ? { months: first } : Int32Array.of(first / 12, first % 12);
    if (!exact) return Int32Array.from(words);
    if (unit === IntervalUnit.DAY_TIME) return { days: first, milliseconds: second };
    return { months: first, days: second, nanoseconds: (BigInt(high) << 32n) + BigInt(low >>> 0) };
  };
}
