/** Turns checked columns back into JavaScript values, with readers that are chosen once for each schema. */
import { isUtf8 } from "node:buffer";
import { DataType, type Field, Precision, TimeUnit } from "apache-arrow";
import type { Located } from "../format/frames.ts";
import { isTypedArrayKind, kindIn, maxItemsIn, type TypedArrayKind, typedArrays } from "../format/kinds.ts";
import { checkedSize, Tensor, type TensorType, tensorArrays } from "../format/tensor.ts";
import { sentTensorType } from "../format/tensor-field.ts";
import type { Column } from "./columns.ts";

/** Returns undefined when the batch is not what its kind says, as when another program has filtered it. */
export type ValueReader = (stream: Located, columns: Column[], rows: number) => unknown;

interface Source extends Located {
  /** How many more items the value may unfold into. */
  budget: number;
}
type Reader = (source: Source, column: Column) => unknown[];

const NARROW_KINDS: TypedArrayKind[] = [
  "Int8Array",
  "Int16Array",
  "Int32Array",
  "Uint8Array",
  "Uint16Array",
  "Uint32Array",
  "Float32Array",
];

/** Returns undefined unless the kind is that of plain data, and the fields are ones that it could have. */
export function valueReaderFor(kind: string | undefined, fields: Field[]): ValueReader | undefined {
  if (kind === "object" || kind === "records") {
    const read = objectsReader(fields);
    if (!read) return undefined;
    return (stream, columns, rows) => {
      if (kind === "object" && rows !== 1) return undefined;
      const objects = read(spend(sourceOf(stream), rows), columns, rows);
      return kind === "object" ? objects[0] : objects;
    };
  }
  const [field] = fields;
  if (!field || fields.length > 1) return undefined;
  if (isTypedArrayKind(kind) && holdsElementsOf(kind, field.type)) {
    return (stream, columns, rows) => {
      const { nulls, dataAt } = columns[0] as Column;
      return nulls === 0 ? typedArray(kind, stream.bytes, dataAt, 0, rows) : undefined;
    };
  }
  const read = kind === "scalar" || kind === "array" ? readerFor(field) : undefined;
  if (!read) return undefined;
  return (stream, columns, rows) => {
    if (kind === "scalar" && rows !== 1) return undefined;
    const values = readColumn(read, sourceOf(stream), columns[0] as Column);
    return kind === "scalar" ? values[0] : values;
  };
}

/** The values of one column of plain data. */
export function readPlainColumn(stream: Located, column: Column, field: Field): unknown[] {
  const read = readerFor(field);
  if (!read) throw new Error(`its kind says that a column of the type ${field.type} is plain data`);
  return readColumn(read, sourceOf(stream), column);
}

function sourceOf({ bytes, view }: Located): Source {
  return { bytes, view, budget: maxItemsIn(bytes.length) };
}

function spend(source: Source, items: number): Source {
  checkBudget(source, items);
  source.budget -= items;
  return source;
}

function checkBudget(source: Source, items: number): void {
  if (items > source.budget) throw new Error("it unfolds into too many items; read it as a table");
}

function readColumn(read: Reader, source: Source, column: Column): unknown[] {
  const values = read(spend(source, column.length), column);
  if (column.nulls > 0 && column.validityAt > 0) {
    for (let index = 0; index < column.length; index++) {
      if (!bitAt(source.bytes, column.validityAt, index)) values[index] = null;
    }
  }
  return values;
}

function readerFor(field: Field): Reader | undefined {
  const { type, metadata } = field;
  const tensor = sentTensorType(field);
  if (tensor) return tensorsReader(tensor);
  const kind = kindIn(metadata);
  if (DataType.isNull(type)) return readNulls;
  if (DataType.isBool(type)) return readBooleans;
  if (DataType.isUtf8(type)) return readStrings;
  if (DataType.isFloat(type) && type.precision === Precision.DOUBLE) return readNumbers;
  if (DataType.isInt(type) && type.bitWidth === 64) return type.isSigned ? readSigned : readUnsigned;
  // Only other languages write the narrower numbers.
  const narrow = NARROW_KINDS.find((each) => holdsElementsOf(each, type));
  if (narrow)
    return ({ bytes }, { dataAt, length }) =>
      Array.from<unknown>(typedArray(narrow, bytes, dataAt, 0, length));
  if (DataType.isTimestamp(type) && type.unit === TimeUnit.MILLISECOND) return readDates;
  if (DataType.isBinary(type)) return typedArraysReader(kind === "Buffer" ? kind : "Uint8Array");
  if (DataType.isStruct(type)) {
    const read = objectsReader(type.children);
    return read && ((source, column) => read(source, column.children, column.length));
  }
  if (DataType.isDenseUnion(type)) return unionsReader(type.children, type.typeIds);
  if (!DataType.isList(type)) return undefined;
  if (isTypedArrayKind(kind) && holdsElementsOf(kind, type.valueType)) return typedArraysReader(kind);
  const read = readerFor(type.valueField);
  return read && listsReader(read);
}

function holdsElementsOf(kind: TypedArrayKind, type: DataType): boolean {
  return String(type) === String(typedArrays[kind].type);
}

/** Whether a bit is set in the bitmap that starts at `at`. */
export function bitAt(bytes: Uint8Array, at: number, index: number): boolean {
  return ((bytes[at + (index >> 3)] as number) & (1 << (index & 7))) !== 0;
}

function readNulls(_: Source, { length }: Column): null[] {
  return new Array(length).fill(null);
}

function readBooleans({ bytes }: Source, { length, dataAt }: Column): boolean[] {
  const values = new Array<boolean>(length);
  for (let index = 0; index < length; index++) values[index] = bitAt(bytes, dataAt, index);
  return values;
}

function readNumbers({ view }: Source, { length, dataAt }: Column): number[] {
  const values = new Array<number>(length);
  for (let index = 0; index < length; index++) values[index] = view.getFloat64(dataAt + 8 * index, true);
  return values;
}

function readSigned({ view }: Source, { length, dataAt }: Column): bigint[] {
  const values = new Array<bigint>(length);
  for (let index = 0; index < length; index++) values[index] = view.getBigInt64(dataAt + 8 * index, true);
  return values;
}

function readUnsigned(source: Source, column: Column): bigint[] {
  return readSigned(source, column).map((value) => BigInt.asUintN(64, value));
}

function readDates(source: Source, column: Column): Date[] {
  return readSigned(source, column).map((time, index) => {
    const date = new Date(Number(time));
    if (
      Number.isNaN(date.getTime()) &&
      (column.nulls === 0 || bitAt(source.bytes, column.validityAt, index))
    ) {
      throw new Error("a timestamp is outside the range of a Date");
    }
    return date;
  });
}

/** Calls `read` with the start and end offset of each row. */
function readRanges(
  { view }: Source,
  column: Column,
  read: (start: number, end: number) => unknown,
): unknown[] {
  const values = new Array<unknown>(column.length);
  for (let index = 0, at = column.offsetsAt; index < values.length; index++, at += 4) {
    values[index] = read(view.getInt32(at, true), view.getInt32(at + 4, true));
  }
  return values;
}

/** Decodes the column at once. If it is all ASCII, byte offsets are also offsets into the text. */
function readStrings(source: Source, column: Column): unknown[] {
  const { bytes } = source;
  const { dataAt, dataSize } = column;
  const buffer = bufferOf(bytes);
  const decode = (start: number, end: number) => decodeText(buffer, dataAt + start, dataAt + end);
  if (column.length === 1) return readRanges(source, column, decode);
  const text = decode(0, dataSize);
  return readRanges(
    source,
    column,
    text.length === dataSize ? (start, end) => text.slice(start, end) : decode,
  );
}

/** The same memory as a `Buffer`. */
export function bufferOf(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Throws where `toString` would put in a replacement character. */
export function decodeText(buffer: Buffer, start: number, end: number): string {
  const text = buffer.toString("utf8", start, end);
  if (text.includes("\ufffd") && !isUtf8(buffer.subarray(start, end)))
    throw new Error("a string is not valid UTF-8");
  return text;
}

function listsReader(readItems: Reader): Reader {
  return (source, column) => {
    const items = readColumn(readItems, source, column.children[0] as Column);
    return readRanges(source, column, (start, end) => items.slice(start, end));
  };
}

function unionsReader(fields: Field[], typeIds: Int32Array): Reader | undefined {
  const readers = fields.map(readerFor);
  if (readers.includes(undefined)) return undefined;
  return (source, { children, length, dataAt, offsetsAt }) => {
    const values = children.map((child, index) => readColumn(readers[index] as Reader, source, child));
    return Array.from({ length }, (_, row) => {
      const child = values[typeIds.indexOf(source.view.getInt8(dataAt + row))];
      const value = child?.[source.view.getUint32(offsetsAt + 4 * row, true)];
      if (value === undefined) throw new Error("a value points outside its union");
      return value;
    });
  };
}

function typedArraysReader(kind: TypedArrayKind): Reader {
  return (source, column) => {
    const [elements] = column.children;
    if (elements?.nulls) throw new Error(`a ${kind} has nulls in it; read it as a table`);
    const { dataAt } = elements ?? column;
    return readRanges(source, column, (start, end) => typedArray(kind, source.bytes, dataAt, start, end));
  };
}

/** Each tensor is a view on the message. Only booleans are copied, since Arrow stores them as bits. */
function tensorsReader({ dtype, shape }: TensorType): Reader {
  const size = checkedSize(shape);
  return ({ bytes }, { length, nulls, validityAt, children }) => {
    const elements = children[0] as Column;
    return Array.from({ length }, (_, row) => {
      if (nulls > 0 && !bitAt(bytes, validityAt, row)) return null;
      const start = row * size;
      if (elements.nulls > 0 && unpackBits(bytes, elements.validityAt, start, size).includes(0))
        throw new Error("a tensor has nulls in it; read it as a table");
      const data =
        dtype === "bool"
          ? unpackBits(bytes, elements.dataAt, start, size)
          : typedArray(tensorArrays[dtype], bytes, elements.dataAt, start, start + size);
      return new Tensor(data, shape, dtype);
    });
  };
}

function unpackBits(bytes: Uint8Array, at: number, start: number, count: number): Uint8Array {
  const bits = new Uint8Array(count);
  for (let index = 0; index < count; index++) if (bitAt(bytes, at, start + index)) bits[index] = 1;
  return bits;
}

export function typedArray(kind: TypedArrayKind, bytes: Uint8Array, at: number, start: number, end: number) {
  const { array } = typedArrays[kind];
  const memory = bytes.buffer as ArrayBuffer;
  const offset = bytes.byteOffset + at + start * array.BYTES_PER_ELEMENT;
  return kind === "Buffer"
    ? Buffer.from(memory, offset, end - start)
    : new array(memory, offset, end - start);
}

function objectsReader(fields: Field[]) {
  const readers = fields.map(readerFor);
  // With every key already an own property, assigning to `__proto__` is as harmless as to any other.
  const blank = Object.fromEntries(fields.map((field) => [field.name, null]));
  const interned = new Map(Object.keys(blank).map((name) => [name, name]));
  if (readers.includes(undefined) || interned.size < fields.length) return undefined;
  const names = fields.map((field) => interned.get(field.name) as string);

  return (source: Source, columns: Column[], length: number) => {
    checkBudget(source, length * names.length);
    const objects = new Array<Record<string, unknown>>(length);
    for (let row = 0; row < length; row++) objects[row] = { ...blank };
    for (let index = 0; index < names.length; index++) {
      const name = names[index] as string;
      const values = readColumn(readers[index] as Reader, source, columns[index] as Column);
      for (let row = 0; row < length; row++) (objects[row] as Record<string, unknown>)[name] = values[row];
    }
    return objects;
  };
}
