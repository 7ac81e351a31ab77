/** Reads and writes one cell of a type whose values all have the same size. */
import { Precision, Type } from "apache-arrow";
import { type Layout, parametersOf } from "../format/layout.ts";
import type { Cell } from "./row.ts";

/** `at` is a position in the view. */
export interface FixedCodec {
  read(view: DataView, at: number): Cell;
  write(view: DataView, at: number, cell: never): void;
}

type Accessor = `${"Int" | "Uint"}${8 | 16 | 32}` | `Big${"Int" | "Uint"}64` | `Float${32 | 64}`;

const codecs = new Map<Accessor, FixedCodec>();

function codecOf(accessor: Accessor): FixedCodec {
  const { [`get${accessor}` as const]: get, [`set${accessor}` as const]: set } = DataView.prototype;
  const codec = codecs.get(accessor) ?? {
    read: (view, at) => (get as DataView["getInt16"]).call(view, at, true),
    write: (view, at, cell) => (set as DataView["setInt16"]).call(view, at, cell, true),
  };
  codecs.set(accessor, codec);
  return codec;
}

/** The codec of integers of `width` bytes. */
export function integerCodec(width: number, signed = true): FixedCodec {
  if (![1, 2, 4, 8].includes(width)) throw new Error(`an integer type has ${8 * width} bits`);
  return codecOf(`${width === 8 ? "Big" : ""}${signed ? "Int" : "Uint"}${8 * width}` as Accessor);
}

/** For a dictionary column, this is the codec of its indices. */
export function fixedCodec({ type, width }: Layout): FixedCodec {
  const { isSigned, precision, indices } = parametersOf(type);
  switch (type.typeId) {
    case Type.Int:
      return integerCodec(width, isSigned);
    case Type.Dictionary:
      return integerCodec(width, parametersOf(indices).isSigned);
    case Type.Float:
      return codecOf(precision === Precision.HALF ? "Uint16" : width === 4 ? "Float32" : "Float64");
    case Type.Decimal:
      return decimalCodec(width);
    case Type.Interval:
      return {
        read: (view, at) =>
          Array.from({ length: width / 4 }, (_, word) => view.getInt32(at + 4 * word, true)),
        write(view, at, words: number[]) {
          for (const [index, word] of words.entries()) view.setInt32(at + 4 * index, word, true);
        },
      };
    case Type.FixedSizeBinary: {
      const read = (view: DataView, at: number) => new Uint8Array(view.buffer, view.byteOffset + at, width);
      return { read, write: (view, at, bytes: Uint8Array) => read(view, at).set(bytes) };
    }
    default:
      return integerCodec(width);
  }
}

/** A decimal is one signed integer, with its least significant word first. */
function decimalCodec(width: number): FixedCodec {
  if (![4, 8, 16, 32].includes(width)) throw new Error(`a decimal type has ${8 * width} bits`);
  return {
    read(view, at) {
      let digits = BigInt(view.getInt32(at + width - 4, true));
      for (let word = width - 8; word >= 0; word -= 4)
        digits = (digits << 32n) | BigInt(view.getUint32(at + word, true));
      return digits;
    },
    write(view, at, digits: bigint) {
      for (let word = 0; word < width; word += 4)
        view.setUint32(at + word, Number(BigInt.asUintN(32, digits >> BigInt(8 * word))), true);
    },
  };
}

/** The items of a list's cell, up to `limit` of them. `item` is their layout. */
export function itemsOf(list: Cell[] | Uint8Array, item: Layout, limit = Number.POSITIVE_INFINITY): Cell[] {
  if (Array.isArray(list)) return list.length > limit ? list.slice(0, limit) : list;
  const { read } = fixedCodec(item);
  const view = new DataView(list.buffer, list.byteOffset, list.length);
  const items = new Array<Cell>(Math.min(list.length / item.width, limit));
  for (let index = 0; index < items.length; index++) items[index] = read(view, index * item.width);
  return items;
}
