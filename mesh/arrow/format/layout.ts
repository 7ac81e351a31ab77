/** Which buffers each Arrow type has. The table writer and the column reader both follow this. */
import { type DataType, type Field, Type, UnionMode } from "apache-arrow";
import { lackingTypes, standsFor } from "./substitute-types.ts";

export interface Layout {
  form:
    | "null"
    | "bits"
    | "fixed"
    | "bytes"
    | "views"
    | "list"
    | "list-view"
    | "fixed-list"
    | "struct"
    | "runs"
    | "sparse"
    | "dense";
  /** Bytes in a value (fixed) or in an offset (bytes, list, list-view), or items in a row (fixed-list). */
  width: number;
  type: DataType;
  children: Layout[];
  /** Present when this column holds indices into a dictionary. `capacity` is how many values they can number. */
  dictionary: { id: number; values: Layout; isOrdered: boolean; capacity: number } | undefined;
}

/** The parameters of all Arrow types. They are read by name, since a type may come from another copy of the library. */
export interface TypeParameters {
  bitWidth: number;
  isSigned: boolean;
  byteWidth: number;
  precision: number;
  scale: number;
  timezone: string | null | undefined;
  unit: number;
  listSize: number;
  mode: UnionMode;
  typeIds: Int32Array;
  id: number;
  isOrdered: boolean;
  indices: DataType;
  dictionary: DataType;
}

export function parametersOf(type: DataType): TypeParameters {
  return type as unknown as TypeParameters;
}

/** Whether the buffers of one type mean the same when read as the other. Children are not compared. */
export function isStoredAs(type: DataType, other: DataType): boolean {
  if (type.typeId !== other.typeId) return false;
  const [a, b] = [parametersOf(type), parametersOf(other)];
  if (type.typeId === Type.Dictionary) return isStoredAs(a.indices, b.indices);
  return (
    a.bitWidth === b.bitWidth &&
    a.isSigned === b.isSigned &&
    a.precision === b.precision &&
    a.unit === b.unit &&
    a.byteWidth === b.byteWidth &&
    a.listSize === b.listSize &&
    a.mode === b.mode
  );
}

export function layoutOf(type: DataType): Layout {
  const { id, dictionary, indices, isOrdered } = parametersOf(type);
  const [form, width = 0] = formOf(type);
  if (!(Number.isInteger(width) && width >= 0)) throw new Error(`a column's type has a width of ${width}`);
  if (type.typeId === Type.Dictionary) {
    const capacity = 2 ** (8 * width - (parametersOf(indices).isSigned ? 1 : 0));
    return {
      form,
      width,
      type,
      children: [],
      dictionary: { id, values: layoutOf(dictionary), isOrdered, capacity },
    };
  }
  const children = (type.children ?? []).map((child: Field) => layoutOf(child.type));
  const layout = { form, width, type, children, dictionary: undefined };
  if (!hasRightChildren(layout)) throw new Error("a nested type lacks its child");
  return layout;
}

function hasRightChildren({ form, type, children }: Layout): boolean {
  const [first] = children;
  if (form === "runs") return children.length === 2 && first?.type.typeId === Type.Int;
  return type.typeId !== Type.Map || (first?.form === "struct" && first.children.length === 2);
}

/** The layout of the values of the dictionary with this id. */
export function dictionaryLayout(layouts: Layout[], id: number): Layout {
  const pending = [...layouts];
  for (const { dictionary, children } of pending) {
    if (dictionary?.id === id) return dictionary.values;
    for (const child of dictionary ? [dictionary.values] : children) pending.push(child);
  }
  throw new Error(`it has a dictionary (${id}) that no column uses`);
}

/** Whether any of the layouts, or any part of one, has one of these forms. */
export function hasForm(layouts: Layout[], ...forms: Layout["form"][]): boolean {
  return layouts.some(
    ({ form, dictionary, children }) =>
      forms.includes(form) || hasForm(dictionary ? [dictionary.values] : children, ...forms),
  );
}

function formOf(type: DataType): [Layout["form"], number?] {
  const { bitWidth, byteWidth, precision, unit, listSize, mode, indices } = parametersOf(type);
  switch (standsFor(type) ?? type.typeId) {
    case lackingTypes.runEndEncoded:
      return ["runs"];
    case lackingTypes.listView:
      return ["list-view", 4];
    case lackingTypes.largeListView:
      return ["list-view", 8];
    case Type.Null:
      return ["null"];
    case Type.Bool:
      return ["bits"];
    case Type.Int:
    case Type.Time:
    case Type.Decimal:
      return ["fixed", bitWidth / 8];
    case Type.Float:
      return ["fixed", 2 << precision];
    case Type.Date:
    case Type.Interval:
      return ["fixed", 4 << unit];
    case Type.Timestamp:
    case Type.Duration:
      return ["fixed", 8];
    case Type.FixedSizeBinary:
      return ["fixed", byteWidth];
    case Type.Dictionary:
      return formOf(indices);
    case Type.Utf8:
    case Type.Binary:
      return ["bytes", 4];
    case Type.LargeUtf8:
    case Type.LargeBinary:
      return ["bytes", 8];
    case Type.Utf8View:
    case Type.BinaryView:
      return ["views", 16];
    case Type.List:
    case Type.Map:
      return ["list", 4];
    case Type.LargeList:
      return ["list", 8];
    case Type.FixedSizeList:
      return ["fixed-list", listSize];
    case Type.Struct:
      return ["struct"];
    case Type.Union:
      return [mode === UnionMode.Dense ? "dense" : "sparse"];
    default:
      throw new Error(`Arrow type ${type.typeId} is not supported`);
  }
}
