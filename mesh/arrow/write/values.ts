/** Turns JavaScript values into Arrow columns. It infers each column's type, and refuses what does not fit it. */
import { constants } from "node:buffer";
import { types } from "node:util";
import {
  describe,
  hasSymbolKey,
  isPlainObject,
  isTypedArrayKind,
  loneSurrogate,
  maxDepth,
  maxFields,
  maxItems,
  maxItemsIn,
  type TypedArrayKind,
} from "../format/kinds.ts";
import { Tensor, tensorTypeText } from "../format/tensor.ts";
import { Place } from "./column-path.ts";
import { leaves, listShape, type Shape, structShape, typedArrayShape, unionShape } from "./shape.ts";
import { Batch, bytesOf } from "./stream.ts";
import { addTensors } from "./tensors.ts";

type Values<Value = unknown> = readonly (Value | null | undefined)[];
type Sort =
  "boolean" | "number" | "string" | "bigint" | "date" | "array" | "object" | "tensor" | TypedArrayKind;

/** What a value counts as when a column's type is inferred; undefined if Arrow cannot hold it. */
export function sortOf(value: unknown): Sort | undefined {
  if (typeof value === "number") return "number";
  if (typeof value === "string") return "string";
  if (typeof value === "boolean") return "boolean";
  if (typeof value === "bigint") return "bigint";
  if (typeof value !== "object" || value === null) return undefined;
  if (Array.isArray(value)) return "array";
  if (ArrayBuffer.isView(value)) {
    const name = Buffer.isBuffer(value) ? "Buffer" : (value as Uint8Array)[Symbol.toStringTag];
    return isTypedArrayKind(name) ? name : undefined;
  }
  if (isPlainObject(value)) return "object";
  if (value instanceof Tensor) return "tensor";
  return types.isDate(value) ? "date" : undefined;
}

/** The sort, but a tensor's has its type and shape, since those are part of its column's type. */
export function exactSortOf(value: unknown): string | undefined {
  const sort = sortOf(value);
  return sort === "tensor" ? tensorTypeText(value as Tensor) : sort;
}

/** A union has at most this many children. Further shapes go into a union that is its last child. */
const MAX_UNION_CHILDREN = 127;

export class ValueBatch extends Batch {
  readonly #ownShapes: boolean;
  #items = 0;
  #fields = 0;
  /** How many lists lie around the column that is being added. */
  #lists = 0;

  /** With `ownShapes`, the items of lists keep their own types and keys: where those differ, the column is a union. */
  constructor(rows: number, ownShapes?: "own shapes") {
    super(rows);
    this.#ownShapes = ownShapes !== undefined;
  }

  /** Adds one column. */
  addColumn(values: Values, place: Place): Shape {
    this.#spend(values.length, place);
    return this.#add(values, place);
  }

  /** Adds the whole value: as a column for each key if it is nothing but objects, or else as one column. */
  addRoot(values: Values, place: Place): { shape: Shape; isTabular: boolean } {
    this.#spend(values.length, place);
    const survey = surveyOf(values, place);
    const isTabular = survey.sort === "object" && survey.nulls === 0;
    if (isTabular) place.enter(survey.first as object);
    const shape = isTabular
      ? this.#addKeys(values as Values<object>, place)
      : this.#addAlike(values, place, survey);
    if (this.#items > maxItemsIn(this.bodySize)) {
      place.refuse("it is over a million nulls or empty objects, and little else. Send it in parts.");
    }
    return { shape, isTabular };
  }

  #add(values: Values, place: Place): Shape {
    if (this.#ownShapes && this.#lists > 0 && !areAlike(values)) return this.#addUnion(values, place);
    return this.#addAlike(values, place, surveyOf(values, place));
  }

  #addUnion(values: Values, place: Place): Shape {
    const children: unknown[][] = [];
    const indexes = new Map<string, number>();
    const ids = new Int8Array(values.length);
    const offsets = new Int32Array(values.length);
    for (const [row, value] of values.entries()) {
      const outline =
        sortOf(value) === "object"
          ? JSON.stringify(Object.keys(value as object))
          : String(exactSortOf(value));
      const id = indexes.get(outline) ?? Math.min(indexes.size, MAX_UNION_CHILDREN - 1);
      indexes.set(outline, id);
      children[id] ??= [];
      ids[row] = id;
      offsets[row] = children[id].push(value) - 1;
    }
    this.addNode(values.length, 0);
    this.addBytes(bytesOf(ids));
    this.addBytes(bytesOf(offsets));
    const inner = place.withinUnion();
    return unionShape(children.map((child) => this.#add(child, inner)));
  }

  #addAlike(values: Values, place: Place, { sort, nulls, first }: ReturnType<typeof surveyOf>): Shape {
    if (sort === "tensor" && !areAlike(values)) {
      if (place.depth >= maxDepth)
        place.refuse("its tensors have too many different shapes. Send it in parts.");
      return this.#addUnion(values, place);
    }
    this.addNode(values.length, nulls);
    if (sort === undefined) return leaves.null;
    if (nulls === 0) this.addBuffer(0);
    else this.addBits(values.length, (index) => values[index] != null);

    switch (sort) {
      case "boolean":
        this.addBits(values.length, (index) => values[index] === true);
        return leaves.boolean;
      case "number":
        return this.#addNumbers(values as Values<number>);
      case "string":
        return this.#addStrings(values as Values<string>, place);
      case "bigint":
        return this.#addBigints(values as Values<bigint>, place);
      case "date":
        return this.#addDates(values as Values<Date>, place);
      case "array":
        place.enter(first as object);
        return this.#addLists(values as Values<Values>, place);
      case "object":
        place.enter(first as object);
        return this.#addKeys(values as Values<object>, place);
      case "tensor":
        return addTensors(this, values as Values<Tensor>, first as Tensor, place);
      default:
        return this.#addTypedArrays(values as Values<NodeJS.TypedArray>, sort);
    }
  }

  #addNumbers(values: Values<number>): Shape {
    this.addBuffer(8 * values.length, (_, view, at) => {
      for (let index = 0; index < values.length; index++) {
        view.setFloat64(at + 8 * index, values[index] ?? 0, true);
      }
    });
    return leaves.number;
  }

  /** Joins the strings first: one call into the UTF-8 encoder is far cheaper than one for each. */
  #addStrings(values: Values<string>, place: Place): Shape {
    if (totalLength(values) > constants.MAX_STRING_LENGTH)
      place.refuse("it is too much text. Send it in parts.");
    const text = values.length === 1 ? (values[0] as string) : values.join("");
    const size = Buffer.byteLength(text);
    if (size === text.length) {
      this.#addOffsets(values);
    } else {
      if (values.some((value) => value != null && loneSurrogate.test(value))) {
        place.refuse("it has a lone surrogate, which UTF-8 cannot hold. Use toWellFormed(), or send bytes.");
      }
      this.#addOffsets(values.map((value) => ({ length: Buffer.byteLength(value ?? "") })));
    }
    this.addBuffer(size, (bytes, _, at) => bytes.write(text, at, size));
    return leaves.string;
  }

  #addBigints(values: Values<bigint>, place: Place): Shape {
    const isSigned = values.every((value) => value == null || BigInt.asIntN(64, value) === value);
    if (!isSigned && !values.every((value) => value == null || BigInt.asUintN(64, value) === value)) {
      place.refuse("its bigints fit neither signed nor unsigned 64 bits. Send them as strings.");
    }
    this.#addIntegers(values);
    return isSigned ? leaves.int64 : leaves.uint64;
  }

  #addDates(values: Values<Date>, place: Place): Shape {
    const times = values.map((date) => {
      const time = date?.getTime() ?? 0;
      if (Number.isNaN(time)) place.refuse("it is an invalid Date. Send null instead.");
      return BigInt(time);
    });
    this.#addIntegers(times);
    return leaves.date;
  }

  #addIntegers(values: Values<bigint>): void {
    this.addBuffer(8 * values.length, (_, view, at) => {
      for (let index = 0; index < values.length; index++) {
        view.setBigInt64(at + 8 * index, values[index] ?? 0n, true);
      }
    });
  }

  #addLists(lists: Values<Values>, place: Place): Shape {
    this.#spend(totalLength(lists), place);
    this.#addOffsets(lists);
    const items: unknown[] = [];
    for (const list of lists) if (list) for (const item of list) items.push(item);
    this.#lists++;
    const shape = listShape(this.#add(items, new Place(place)));
    this.#lists--;
    return shape;
  }

  #addTypedArrays(arrays: Values<NodeJS.TypedArray>, kind: TypedArrayKind): Shape {
    this.#addOffsets(arrays);
    if (kind !== "Uint8Array" && kind !== "Buffer") {
      this.addNode(totalLength(arrays), 0);
      this.addBuffer(0);
    }
    this.addParts(arrays.filter((array) => array != null).map(bytesOf));
    return typedArrayShape(kind);
  }

  #addOffsets(values: Values<{ length: number }>): void {
    this.addBuffer(4 * (values.length + 1), (_, view, at) => {
      let offset = 0;
      view.setInt32(at, 0, true);
      for (let index = 0; index < values.length; index++) {
        offset += values[index]?.length ?? 0;
        view.setInt32(at + 4 * (index + 1), offset, true);
      }
    });
  }

  /** Adds a column for every key that any of the objects has, in the order first seen. */
  #addKeys(objects: Values<object>, place: Place): Shape {
    const names: string[] = [];
    const columns: unknown[][] = [];
    // Objects nearly always repeat their keys in the same order, so this index is seldom built.
    let positions: Map<string, number> | undefined;
    for (let row = 0; row < objects.length; row++) {
      const object = objects[row] as Record<string, unknown> | null | undefined;
      if (object && hasSymbolKey(object)) place.refuse("it has a symbol as a key. Use a string.");
      let position = 0;
      for (const name in object) {
        if (!isOwn.call(object, name)) continue;
        if (names[position] !== name) {
          if (row > 0) {
            positions ??= new Map(names.map((known, index) => [known, index]));
            position = positions.get(name) ?? names.length;
            positions.set(name, position);
          }
          if (position === names.length) {
            this.#admitKey(name, objects.length, place);
            names.push(name);
            columns.push(new Array(objects.length));
          }
        }
        (columns[position++] as unknown[])[row] = object[name];
      }
    }
    const shapes = columns.map((column, index) => this.#add(column, new Place(place, names[index])));
    return structShape(names, shapes);
  }

  #admitKey(name: string, rows: number, place: Place): void {
    if (loneSurrogate.test(name)) new Place(place, name).refuse("the key has a lone surrogate. Rename it.");
    if (++this.#fields > maxFields) {
      place.refuse(`the value has more than ${maxFields} different keys. Send an array of { key, value }.`);
    }
    this.#spend(rows, place);
  }

  #spend(items: number, place: Place): void {
    this.#items += items;
    if (this.#items > maxItems) {
      place.refuse(`the value has more than ${maxItems} items. Use typed arrays, or send it in parts.`);
    }
  }
}

// V8 removes this check inside for-in, but not `Object.hasOwn`.
const isOwn = Object.prototype.hasOwnProperty;

/** Whether all that are not null have one sort and, if they are objects, the same keys in the same order. */
function areAlike(values: Values): boolean {
  const first = values.find((value) => value != null);
  const sort = exactSortOf(first);
  const keys = sort === "object" ? Object.keys(first as object) : undefined;
  return values.every(
    (value) => value == null || (exactSortOf(value) === sort && (!keys || hasKeys(value as object, keys))),
  );
}

/** Whether an object has just these keys, in this order. */
export function hasKeys(object: object, keys: readonly string[]): boolean {
  let count = 0;
  for (const key in object) if (isOwn.call(object, key) && keys[count++] !== key) return false;
  return count === keys.length;
}

function surveyOf(values: Values, place: Place) {
  let sort: Sort | undefined;
  let first: unknown;
  let nulls = 0;
  for (let index = 0; index < values.length; index++) {
    const value = values[index];
    if (value === null || value === undefined) {
      nulls++;
      continue;
    }
    const found = sortOf(value);
    if (found === undefined) {
      place.refuse(`it is ${describe(value)}, which Arrow cannot hold here. Convert it to plain data.`);
    } else if (sort === undefined) {
      sort = found;
      first = value;
    } else if (found !== sort) {
      place.refuse(
        `it mixes ${describe(first)} and ${describe(value)}. Give it one type, or use two fields.`,
      );
    }
  }
  return { sort, first, nulls };
}

function totalLength(values: Values<{ length: number }>): number {
  let total = 0;
  for (let index = 0; index < values.length; index++) total += values[index]?.length ?? 0;
  return total;
}
