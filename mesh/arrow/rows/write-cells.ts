/** Writes cells as a column of any Arrow type. */
import type { Field } from "apache-arrow";
import { type Layout, parametersOf } from "../format/layout.ts";
import type { Place } from "../write/column-path.ts";
import { type Batch, bytesOf } from "../write/stream.ts";
import { cellKey, Dictionary } from "./dictionary.ts";
import { fixedCodec, integerCodec, itemsOf } from "./fixed-width.ts";
import { INLINE_BYTES } from "./read-cells.ts";
import type { Cell } from "./row.ts";

type List = Cell[] | Uint8Array;

/** Adds columns to a batch. The values of dictionary columns gather in `dictionaries`, for the caller to write. */
export class CellWriter {
  readonly #batch: Batch;
  readonly #dictionaries: Map<number, Dictionary>;

  constructor(batch: Batch, dictionaries: Map<number, Dictionary>) {
    this.#batch = batch;
    this.#dictionaries = dictionaries;
  }

  /** `place` names the column in an error. */
  add(layout: Layout, cells: readonly Cell[], place: Place): void {
    if (layout.form === "runs") this.#addRuns(layout, cells, place);
    else if (layout.form === "sparse" || layout.form === "dense") this.#addUnion(layout, cells, place);
    else this.#addNullable(layout, cells, place);
  }

  /** For the types that say themselves which of their values are null. */
  #addNullable(layout: Layout, cells: readonly Cell[], place: Place): void {
    const batch = this.#batch;
    const { form, children } = layout;
    let nulls = 0;
    for (let index = 0; index < cells.length; index++) if (cells[index] === null) nulls++;
    batch.addNode(cells.length, nulls);
    if (form === "null") return;
    if (nulls === 0) batch.addBuffer(0);
    else batch.addBits(cells.length, (index) => cells[index] !== null);

    if (form === "bits") batch.addBits(cells.length, (index) => cells[index] === true);
    else if (form === "fixed") this.#addFixed(layout, this.#indexed(layout, cells, place));
    else if (form === "bytes") this.#addBytes(layout, cells as (string | Uint8Array | null)[]);
    else if (form === "views") this.#addViews(cells as (string | Uint8Array | null)[]);
    else if (form !== "struct") this.#addLists(layout, cells as (List | null)[], place);
    else {
      for (const [index, child] of children.entries()) {
        const filler = nulls > 0 ? fillerFor(layout, index) : null;
        const fields = cells.map((cell) => (cell === null ? filler : ((cell as Cell[])[index] as Cell)));
        this.add(child, fields, place);
      }
    }
  }

  /** For a dictionary column, the cells' indices. Any other column's cells are returned as they are. */
  #indexed(layout: Layout, cells: readonly Cell[], place: Place): readonly Cell[] {
    if (!layout.dictionary) return cells;
    const dictionary = dictionaryOf(this.#dictionaries, layout.dictionary.id);
    const indexes = cells.map((cell) => (cell === null ? null : dictionary.indexOf(cell)));
    if (dictionary.values.length > layout.dictionary.capacity)
      place.refuse(
        `it has ${dictionary.values.length} different values, too many for its dictionary's indices.`,
      );
    return layout.width === 8 ? indexes.map((index) => (index === null ? null : BigInt(index))) : indexes;
  }

  #addFixed(layout: Layout, cells: readonly Cell[]): void {
    const { write } = fixedCodec(layout);
    const { width } = layout;
    this.#batch.addBuffer(width * cells.length, (bytes, view, start) => {
      for (let index = 0, at = start; index < cells.length; index++, at += width) {
        if (cells[index] === null) bytes.fill(0, at, at + width);
        else write(view, at, cells[index] as never);
      }
    });
  }

  #addBytes({ width }: Layout, cells: (string | Uint8Array | null)[]): void {
    const offsets = offsetsOf(cells.map((cell) => (cell === null ? 0 : Buffer.byteLength(cell))));
    this.#addIntegers(width, offsets);
    this.#batch.addBuffer(offsets.at(-1) as number, (bytes, _, at) => {
      for (const [index, cell] of cells.entries()) {
        if (typeof cell === "string") bytes.write(cell, at + (offsets[index] as number));
        else if (cell) bytes.set(cell, at + (offsets[index] as number));
      }
    });
  }

  /** A view is a length and the value itself, or a length, a prefix, a buffer's number and an offset. */
  #addViews(cells: (string | Uint8Array | null)[]): void {
    const views = Buffer.alloc(16 * cells.length);
    const long: Uint8Array[] = [];
    let offset = 0;
    for (const [index, cell] of cells.entries()) {
      if (cell === null) continue;
      const value = typeof cell === "string" ? Buffer.from(cell) : cell;
      views.writeInt32LE(value.length, 16 * index);
      views.set(value.length > INLINE_BYTES ? value.subarray(0, 4) : value, 16 * index + 4);
      if (value.length <= INLINE_BYTES) continue;
      views.writeInt32LE(offset, 16 * index + 12);
      long.push(value);
      offset += value.length;
    }
    this.#batch.addBytes(views);
    this.#batch.addParts(long);
    this.#batch.variadic = [...(this.#batch.variadic ?? []), 1];
  }

  #addLists(layout: Layout, cells: (List | null)[], place: Place): void {
    const { form, width } = layout;
    const item = layout.children[0] as Layout;
    const forNull = form === "fixed-list" ? new Array<Cell>(width).fill(fillerFor(layout, 0)) : [];
    const lists = cells.map((cell) => cell ?? forNull);
    const sizes = lists.map((list) => (Array.isArray(list) ? list.length : list.length / item.width));
    const offsets = offsetsOf(sizes);
    if (form === "list") this.#addIntegers(width, offsets);
    if (form === "list-view")
      for (const each of [offsets.slice(0, -1), sizes]) this.#addIntegers(width, each);

    const packed = lists.filter((list) => list instanceof Uint8Array);
    if (packed.length > 0 && lists.every((list) => list instanceof Uint8Array || list.length === 0)) {
      this.#batch.addNode(offsets.at(-1) as number, 0);
      this.#batch.addBuffer(0);
      this.#batch.addParts(packed);
    } else {
      const items: Cell[] = [];
      for (const list of lists) for (const cell of itemsOf(list, item)) items.push(cell);
      this.add(item, items, place);
    }
  }

  #addUnion(layout: Layout, cells: readonly Cell[], place: Place): void {
    const { typeIds } = parametersOf(layout.type);
    const pairs = cells.map((cell) => (cell ?? [0, null]) as [child: number, cell: Cell]);
    this.#batch.addNode(cells.length, 0);
    this.#batch.addBytes(bytesOf(Int8Array.from(pairs, ([child]) => typeIds[child] as number)));
    const columns = layout.children.map((_, index) =>
      layout.form === "dense" ? [] : new Array<Cell>(cells.length).fill(fillerFor(layout, index)),
    );
    const places = pairs.map(([child, cell], row) => {
      const column = columns[child] as Cell[];
      const at = layout.form === "dense" ? column.length : row;
      column[at] = cell;
      return at;
    });
    if (layout.form === "dense") this.#addIntegers(4, places);
    for (const [index, child] of layout.children.entries()) this.add(child, columns[index] as Cell[], place);
  }

  #addRuns({ children }: Layout, cells: readonly Cell[], place: Place): void {
    const [endType, valueType] = children as [Layout, Layout];
    if (cells.length >= 2 ** (8 * endType.width - 1))
      place.refuse(`it has ${cells.length} values, too many for the type of its run ends.`);
    const ends: number[] = [];
    const values: Cell[] = [];
    let last: string | undefined;
    for (const [index, cell] of cells.entries()) {
      const key = cellKey(cell);
      if (key !== last) values.push(cell);
      ends[values.length - 1] = index + 1;
      last = key;
    }
    this.#batch.addNode(cells.length, 0);
    this.add(endType, endType.width === 8 ? ends.map(BigInt) : ends, place);
    this.add(valueType, values, place);
  }

  #addIntegers(width: number, values: number[]): void {
    const { write } = integerCodec(width);
    this.#batch.addBuffer(width * values.length, (_, view, at) => {
      for (const [index, value] of values.entries())
        write(view, at + width * index, (width === 8 ? BigInt(value) : value) as never);
    });
  }
}

/** The dictionary with this id, which is made on first use. */
export function dictionaryOf(dictionaries: Map<number, Dictionary>, id: number): Dictionary {
  const dictionary = dictionaries.get(id) ?? new Dictionary();
  dictionaries.set(id, dictionary);
  return dictionary;
}

function offsetsOf(sizes: number[]): number[] {
  let offset = 0;
  const ends = sizes.map((size) => {
    offset += size;
    return offset;
  });
  return [0].concat(ends);
}

/** What a child holds where its parent is null, or has chosen another child. It may be null only if its field allows. */
function fillerFor(parent: Layout, index: number): Cell {
  const layout = parent.children[index] as Layout;
  if ((parent.type.children[index] as Field).nullable || layout.dictionary) return null;
  switch (layout.form) {
    case "bits":
      return false;
    case "fixed":
      return fixedCodec(layout).read(new DataView(new ArrayBuffer(layout.width)), 0);
    case "bytes":
    case "views":
      return new Uint8Array(0);
    case "list":
    case "list-view":
      return [];
    case "fixed-list":
      return new Array<Cell>(layout.width).fill(fillerFor(layout, 0));
    case "struct":
      return layout.children.map((_, child) => fillerFor(layout, child));
    default:
      return null;
  }
}
