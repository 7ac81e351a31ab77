/** Reads the cells of a column of any Arrow type, straight from a batch's buffers. */
import { Type } from "apache-arrow";
import { readSize } from "../format/flatbuffer.ts";
import type { Located } from "../format/frames.ts";
import { parametersOf } from "../format/layout.ts";
import type { Column } from "../read/columns.ts";
import { bitAt, bufferOf, decodeText } from "../read/values.ts";
import { fixedCodec } from "./fixed-width.ts";
import type { Cell } from "./row.ts";

/** Gives the cell at an index, which the caller has checked against the column's length. */
export type CellReader = (index: number) => Cell;

/** A batch's bytes, with what its columns refer to. */
export interface CellSource extends Located {
  /** By their ids. */
  dictionaries: ReadonlyMap<number, Cell[]>;
  /** Called before a list is made. It throws if too many items have been, since some types take no bytes. */
  spend(items: number): void;
}

/** A view holds up to this many bytes itself, and points to longer values. */
export const INLINE_BYTES = 12;

/** Buffer sizes are checked already. What points into another buffer is checked as it is read. */
export function cellReader(source: CellSource, column: Column): CellReader {
  if (column.layout.form === "null") return () => null;
  const read = valueReader(source, column);
  const { nulls, validityAt } = column;
  if (nulls === 0 || validityAt === 0) return read;
  return (index) => (bitAt(source.bytes, validityAt, index) ? read(index) : null);
}

function valueReader(source: CellSource, column: Column): CellReader {
  const { bytes, view } = source;
  const { layout, dataAt, offsetsAt } = column;
  const { width } = layout;
  const sizeAt = (start: number, index: number): number =>
    width === 4 ? view.getUint32(start + 4 * index, true) : readSize(view, start + 8 * index);
  switch (layout.form) {
    case "bits":
      return (index) => bitAt(bytes, dataAt, index);
    case "fixed":
      return fixedReader(source, column);
    case "bytes": {
      const read = contentReader(column);
      const buffer = bufferOf(bytes);
      return (index) =>
        read(buffer, dataAt + sizeAt(offsetsAt, index), dataAt + sizeAt(offsetsAt, index + 1));
    }
    case "views":
      return viewsReader(source, column);
    case "list": {
      const read = itemsReader(source, column);
      return (index) => read(sizeAt(offsetsAt, index), sizeAt(offsetsAt, index + 1));
    }
    case "list-view": {
      const read = itemsReader(source, column);
      return (index) => read(sizeAt(offsetsAt, index), sizeAt(offsetsAt, index) + sizeAt(dataAt, index));
    }
    case "fixed-list": {
      const read = itemsReader(source, column);
      return (index) => read(index * width, (index + 1) * width);
    }
    case "struct": {
      const readers = column.children.map((child) => cellReader(source, child));
      return (index) => {
        source.spend(readers.length);
        return readers.map((read) => read(index));
      };
    }
    case "runs":
      return runsReader(source, column);
    default:
      return unionReader(source, column);
  }
}

function fixedReader({ view, dictionaries }: CellSource, { layout, dataAt }: Column): CellReader {
  const { read } = fixedCodec(layout);
  const { width, dictionary } = layout;
  if (!dictionary) return (index) => read(view, dataAt + width * index);
  const values = dictionaries.get(dictionary.id) ?? [];
  return (index) => {
    const cell = values[Number(read(view, dataAt + width * index))];
    if (cell === undefined) throw outside("its dictionary");
    return cell;
  };
}

const textTypes = [Type.Utf8, Type.LargeUtf8, Type.Utf8View];

function contentReader({ layout }: Column): (buffer: Buffer, start: number, end: number) => Cell {
  if (textTypes.includes(layout.type.typeId)) return decodeText;
  return (buffer, start, end) => new Uint8Array(buffer.buffer, buffer.byteOffset + start, end - start);
}

function viewsReader({ bytes, view }: CellSource, column: Column): CellReader {
  const read = contentReader(column);
  const own = bufferOf(bytes);
  const others = (column.variadic ?? []).map(bufferOf);
  return (index) => {
    const at = column.dataAt + 16 * index;
    const size = view.getUint32(at, true);
    if (size <= INLINE_BYTES) return read(own, at + 4, at + 4 + size);
    const buffer = others[view.getUint32(at + 8, true)];
    const start = view.getUint32(at + 12, true);
    if (!buffer || start + size > buffer.length) throw outside("its buffers");
    return read(buffer, start, start + size);
  };
}

function itemsReader(source: CellSource, { children }: Column): (start: number, end: number) => Cell {
  const items = children[0] as Column;
  const { form, width, dictionary } = items.layout;
  const packed = form === "fixed" && width > 0 && !dictionary && items.nulls === 0;
  const read = cellReader(source, items);
  const { buffer, byteOffset } = source.bytes;
  return (start, end) => {
    if (end > items.length) throw outside("its items");
    if (packed)
      return new Uint8Array(buffer, byteOffset + items.dataAt + start * width, (end - start) * width);
    source.spend(end - start);
    const cells = new Array<Cell>(end - start);
    for (let index = start; index < end; index++) cells[index - start] = read(index);
    return cells;
  };
}

/** The first child says at which row each run ends, and the second has the runs' values. */
function runsReader(source: CellSource, { children }: Column): CellReader {
  const [ends, values] = children as [Column, Column];
  const [endOf, valueAt] = [cellReader(source, ends), cellReader(source, values)];
  const runs = Math.min(ends.length, values.length);
  return (index) => {
    let [low, high] = [0, runs];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (Number(endOf(middle)) > index) high = middle;
      else low = middle + 1;
    }
    if (low === runs) throw outside("its runs");
    return valueAt(low);
  };
}

function unionReader(source: CellSource, { layout, children, dataAt, offsetsAt }: Column): CellReader {
  const { view } = source;
  const readers = children.map((child) => cellReader(source, child));
  const { typeIds } = parametersOf(layout.type);
  return (index) => {
    const child = typeIds.indexOf(view.getInt8(dataAt + index));
    const place = layout.form === "dense" ? view.getUint32(offsetsAt + 4 * index, true) : index;
    if (place >= (children[child]?.length ?? 0)) throw outside("its union");
    return [child, (readers[child] as CellReader)(place)];
  };
}

function outside(what: string): Error {
  return new Error(`a value points outside ${what}`);
}
