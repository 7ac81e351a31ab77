/** A specimen is one made-up record that has a value wherever any record has had one. It stands for their types. */
import type { Field } from "apache-arrow";
import { quote } from "../../../graph/problems.ts";
import { type Layout, parametersOf } from "../../../mesh/arrow/format/layout.ts";
import { Tensor, tensorTypeText } from "../../../mesh/arrow/format/tensor.ts";
import type { Cell } from "../../../mesh/arrow/rows/row.ts";
import { bytesOf } from "../../../mesh/arrow/write/stream.ts";
import { isRow, type Row } from "../read/options.ts";
import { fieldOf } from "./options.ts";

/** The specimen of all that `specimen` stands for, and of `value`. */
export function merge(specimen: unknown, value: unknown): unknown {
  if (Array.isArray(value)) return [value.reduce(merge, (specimen as unknown[] | null)?.[0] ?? null)];
  if (isRow(value)) {
    const known = isRow(specimen) ? specimen : {};
    const merged = Object.keys(value).map((name) => [name, merge(fieldOf(known, name), value[name])]);
    return { ...known, ...Object.fromEntries(merged) };
  }
  if (value instanceof Tensor && specimen instanceof Tensor) {
    const [known, found] = [tensorTypeText(specimen), tensorTypeText(value)];
    if (known !== found)
      throw new Error(
        `a field has both ${known} and ${found}, and a file's column has one type. Write JSON instead.`,
      );
  }
  // These decide between signed and unsigned.
  if (typeof value === "bigint" && (value < 0n || value >= 2n ** 63n)) return value;
  if (ArrayBuffer.isView(value)) return specimen ?? (value as Uint8Array).slice(0, 0);
  return specimen ?? (typeof value === "string" ? "" : (value ?? null));
}

/** A `Buffer` in a saved specimen would come back as a `Uint8Array`, which counts as another type. */
export function withoutBuffers(value: unknown): unknown {
  if (Buffer.isBuffer(value)) return new Uint8Array(value.buffer, value.byteOffset, value.length);
  if (Array.isArray(value)) return value.map(withoutBuffers);
  if (!isRow(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([name, field]) => [name, withoutBuffers(field)]));
}

/** The cell of a plain value, in the type that its specimen gave the column `name`. */
export function cellFrom(value: unknown, { type, children }: Layout, name: string): Cell {
  if (value === null || value === undefined) return null;
  if (value instanceof Date) return BigInt(value.getTime());
  if (value instanceof Tensor) return value.dtype === "bool" ? value.toArray() : bytesOf(value.data);
  if (ArrayBuffer.isView(value)) return bytesOf(value);
  if (Array.isArray(value)) return value.map((item) => cellFrom(item, children[0] as Layout, name));
  if (typeof value === "object")
    return children.map((child, index) =>
      cellFrom(fieldOf(value as Row, (type.children[index] as Field).name), child, name),
    );
  if (
    typeof value === "bigint" &&
    (parametersOf(type).isSigned ? BigInt.asIntN : BigInt.asUintN)(64, value) !== value
  )
    throw new Error(`${quote(name)} has both negative integers and ones past 63 bits. Make them strings.`);
  return value as Cell;
}
