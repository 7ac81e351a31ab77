/** Turns whatever a node sends into one Arrow IPC stream that says what it holds. */
import type { RecordBatch, Table, Vector } from "apache-arrow";
import { HeadraceError } from "../../graph/errors.ts";
import { isTypedArrayKind, type Kind, type TypedArrayKind, typedArrays } from "./format/kinds.ts";
import { checkedSize, type Dtype, dtypeOf, type Tensor } from "./format/tensor.ts";
import { Encoded } from "./payload.ts";
import { typedArray } from "./read/values.ts";
import { Repeat } from "./repeated-headers.ts";
import { TableRow } from "./rows/row.ts";
import { encodeRows } from "./rows/write-rows.ts";
import { Place } from "./write/column-path.ts";
import { elementShape, schemaFor, structShape } from "./write/shape.ts";
import { type Allocator, Batch, bytesOf, writeStream } from "./write/stream.ts";
import { writeArrow } from "./write/table.ts";
import { tensorShape } from "./write/tensors.ts";
import { sortOf, ValueBatch } from "./write/values.ts";

/**
 * A value that can be sent on an output, or kept in the store.
 *
 * `object` stands for plain objects and arrays. A stricter type would turn away every interface, so their content is
 * checked when they are sent.
 */
export type Sendable =
  | Table
  | RecordBatch
  | Vector
  | Tensor
  | NodeJS.TypedArray
  | string
  | number
  | bigint
  | boolean
  | Date
  | object
  | null
  | undefined;

const noColumns = structShape([], []);

/** The result shares no memory with the value. Throws an `invalid` error that names what Arrow cannot hold. */
export function encode(value: unknown, allocator?: Allocator): Uint8Array {
  if (value === null || value === undefined) return writeStream(schemaFor("empty", noColumns), []);
  if (value instanceof Encoded) return value.bytes;
  const sort = sortOf(value);
  if (sort === "array")
    return encodeValues(value as unknown[], new Place(new Place()), "records", "array", allocator);
  if (isTypedArrayKind(sort)) return encodeTypedArray(value as NodeJS.TypedArray, sort, allocator);
  const arrow = sort === undefined ? writeArrow(value, allocator) : undefined;
  return arrow ?? encodeValues([value], new Place(), "object", "scalar", allocator);
}

/**
 * Encodes a run of records that `splitIntoRuns` found. Unlike the items of an array that is sent, each comes back just
 * as it is.
 */
export function encodeRun(run: unknown[], allocator?: Allocator): Uint8Array {
  const [first] = run;
  if (first instanceof TableRow) return encodeRows(first.type, run as TableRow[], allocator);
  return encodeValues(run, new Place(new Place()), "records", "array", allocator, "own shapes");
}

function encodeValues(
  rows: unknown[],
  place: Place,
  ifTabular: Kind,
  otherwise: Kind,
  allocator?: Allocator,
  ownShapes?: "own shapes",
): Uint8Array {
  const batch = new ValueBatch(rows.length, ownShapes);
  const { shape, isTabular } = batch.addRoot(rows, place);
  return writeStream(schemaFor(isTabular ? ifTabular : otherwise, shape), [batch], allocator);
}

let last: Repeat | undefined;

function encodeTypedArray(array: NodeJS.TypedArray, kind: TypedArrayKind, allocator?: Allocator): Uint8Array {
  const bytes = bytesOf(array);
  if (last?.kind === kind && last.length === array.length)
    return last.write(allocator ? allocator.allocate(last.size) : Buffer.allocUnsafe(last.size), bytes);
  const { body, itemsAt } = blank(kind, array.length, allocator);
  body.set(bytes, itemsAt);
  last = Repeat.of(body, kind, typedArray(kind, body, itemsAt, 0, array.length));
  return body;
}

export interface ArrayClass<Items> {
  new (buffer: ArrayBuffer, byteOffset: number, length: number): Items;
  readonly name: string;
  readonly BYTES_PER_ELEMENT: number;
}

/** The message of a typed array, or of a tensor if a shape is given, with the items left for the caller to write. */
export function encodeBlank<Items>(
  type: ArrayClass<Items>,
  size: number | readonly number[],
  allocator: Allocator,
): { body: Uint8Array; items: Items } {
  const kind = type?.name;
  if (!isTypedArrayKind(kind))
    throw new HeadraceError("invalid", "The type must be the class of a typed array, such as Uint8Array.");
  const shape = Array.isArray(size) ? size : undefined;
  const length = shape ? checkedSize(shape) : (size as number);
  if (!Number.isSafeInteger(length) || length < 0)
    throw new HeadraceError("invalid", `The length is a whole number of items, not ${length}.`);
  const { body, itemsAt } = blank(kind, length, allocator, shape);
  return { body, items: typedArray(kind, body, itemsAt, 0, length) as Items };
}

function blank(
  kind: TypedArrayKind,
  length: number,
  allocator?: Allocator,
  shape?: readonly number[],
): { body: Uint8Array; itemsAt: number } {
  const batch = new Batch(shape ? 1 : length);
  let itemsAt = 0;
  if (shape) {
    batch.addNode(1, 0);
    batch.addBuffer(0);
  }
  batch.addNode(length, 0);
  batch.addBuffer(0);
  batch.addBuffer(length * typedArrays[kind].array.BYTES_PER_ELEMENT, (_bytes, _view, at) => {
    itemsAt = at;
  });
  const schema = shape
    ? schemaFor("scalar", tensorShape({ dtype: dtypeOf(kind) as Dtype, shape }))
    : schemaFor(kind, elementShape(kind));
  const body = writeStream(schema, [batch], allocator);
  return { body, itemsAt };
}
