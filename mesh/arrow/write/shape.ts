/** The inferred type of a column of JavaScript values, and the cached schema message for it. */
import * as arrow from "apache-arrow";
import { HeaderCache } from "../format/header-cache.ts";
import { type Kind, kindKey, type TypedArrayKind, typedArrays, valueColumn } from "../format/kinds.ts";
import { schemaMessage, wireField } from "./stream.ts";

export interface Shape {
  /** Equal for equal shapes, and only for those. */
  readonly key: string;
  /** Called only when the schema is not cached, so that no Arrow object is made for each message. */
  readonly type: () => arrow.DataType;
  /** That of the column's field. */
  readonly metadata?: () => Map<string, string>;
}

function leaf(key: string, type: arrow.DataType): Shape {
  return { key: `${key};`, type: () => type };
}

export const leaves = {
  null: leaf("0", new arrow.Null()),
  boolean: leaf("b", new arrow.Bool()),
  number: leaf("n", new arrow.Float64()),
  string: leaf("s", new arrow.Utf8()),
  int64: leaf("i", new arrow.Int64()),
  uint64: leaf("u", new arrow.Uint64()),
  date: leaf("d", new arrow.TimestampMillisecond("UTC")),
};

export function listShape(item: Shape): Shape {
  return { key: `[${item.key}`, type: () => new arrow.List(fieldOf("item", item)) };
}

export function structShape(names: string[], shapes: Shape[]): Shape {
  let key = "{";
  for (let index = 0; index < names.length; index++) {
    const name = names[index] as string;
    key += `${name.length}:${name}${(shapes[index] as Shape).key}`;
  }
  return {
    key: `${key}}`,
    type: () => new arrow.Struct(shapes.map((shape, index) => fieldOf(names[index] as string, shape))),
  };
}

/** One typed array for each row: bytes are Arrow's binary, the others are lists. */
export function typedArrayShape(kind: TypedArrayKind): Shape {
  const isBytes = kind === "Uint8Array" || kind === "Buffer";
  return {
    key: `${kind};`,
    type: () =>
      isBytes ? new arrow.Binary() : new arrow.List(new arrow.Field("item", typedArrays[kind].type, true)),
    metadata: () => new Map([[kindKey, kind]]),
  };
}

/** Values of several shapes in one column. */
export function unionShape(shapes: Shape[]): Shape {
  const ids = shapes.map((_, index) => index);
  return {
    key: `<${shapes.map(({ key }) => key).join("")}>`,
    type: () =>
      new arrow.DenseUnion(
        ids,
        shapes.map((shape, index) => fieldOf(String(index), shape)),
      ),
  };
}

/** The field of a column of this shape. */
export function fieldOf(name: string, shape: Shape): arrow.Field {
  return wireField(name, shape.type(), true, shape.metadata?.());
}

/** A typed array sent by itself, with a row for each element. Its kind already says the type. */
export function elementShape(kind: TypedArrayKind): Shape {
  return { key: "", type: () => typedArrays[kind].type };
}

const schemas = new Map<Kind, HeaderCache<string, Uint8Array>>();

export function schemaFor(kind: Kind, shape: Shape): Uint8Array {
  const cache = schemas.get(kind) ?? new HeaderCache();
  const cached = cache.get(shape.key);
  if (cached) return cached;
  const isTabular = kind === "object" || kind === "records" || kind === "empty";
  const fields = isTabular ? shape.type().children : [fieldOf(valueColumn, shape)];
  const bytes = schemaMessage(fields, new Map([[kindKey, kind]]));
  schemas.set(kind, cache);
  return cache.add(shape.key, bytes, bytes.length);
}
