/** Turns whatever a node sends into one Arrow IPC stream that says what it holds. */
import type { RecordBatch, Table, Vector } from "apache-arrow";
import { isTypedArrayKind, type Kind, type TypedArrayKind } from "./kinds.ts";
import { Encoded } from "./payload.ts";
import { Place } from "./place.ts";
import { elementShape, schemaFor, structShape } from "./shape.ts";
import { Batch, bytesOf, writeStream } from "./write-stream.ts";
import { writeArrow } from "./write-table.ts";
import { sortOf, ValueBatch } from "./write-values.ts";

/**
 * `object` stands for plain objects and arrays. A stricter type would turn away every interface, so their
 * content is checked when they are sent.
 */
export type Sendable =
  | Table
  | RecordBatch
  | Vector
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
export function encode(value: unknown): Uint8Array {
  if (value === null || value === undefined) return writeStream(schemaFor("empty", noColumns), []);
  if (value instanceof Encoded) return value.bytes;
  const sort = sortOf(value);
  if (sort === "array") return encodeRows(value as unknown[], new Place(new Place()), "records", "array");
  if (isTypedArrayKind(sort)) return encodeTypedArray(value as NodeJS.TypedArray, sort);
  const arrow = sort === undefined ? writeArrow(value) : undefined;
  return arrow ?? encodeRows([value], new Place(), "object", "scalar");
}

function encodeRows(rows: unknown[], place: Place, ifTabular: Kind, otherwise: Kind): Uint8Array {
  const batch = new ValueBatch(rows.length);
  const { shape, isTabular } = batch.addRoot(rows, place);
  return writeStream(schemaFor(isTabular ? ifTabular : otherwise, shape), [batch]);
}

function encodeTypedArray(array: NodeJS.TypedArray, kind: TypedArrayKind): Uint8Array {
  const batch = new Batch(array.length);
  batch.addNode(array.length, 0);
  batch.addBuffer(0);
  batch.addBytes(bytesOf(array));
  return writeStream(schemaFor(kind, elementShape(kind)), [batch]);
}
