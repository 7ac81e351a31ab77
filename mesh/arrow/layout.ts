/** Which buffers each Arrow type has. The table writer and the column reader both follow this. */
import { type DataType, type Field, Type, UnionMode } from "apache-arrow";

export interface Layout {
  form: "null" | "bits" | "fixed" | "bytes" | "views" | "list" | "fixed-list" | "struct" | "sparse" | "dense";
  /** Bytes in a value (fixed) or in an offset (bytes, list), or items in a row (fixed-list). */
  width: number;
  type: DataType;
  children: Layout[];
  /** Present when this column holds indices into a dictionary. */
  dictionary: { id: number; values: Layout } | undefined;
}

/** The parameters of all Arrow types. They are read by name, since a type may come from another copy of the library. */
export interface TypeParameters {
  bitWidth: number;
  isSigned: boolean;
  byteWidth: number;
  precision: number;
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
  const { id, dictionary } = parametersOf(type);
  const [form, width = 0] = formOf(type);
  if (!(Number.isInteger(width) && width >= 0)) throw new Error(`a column's type has a width of ${width}`);
  if (type.typeId === Type.Dictionary) {
    return { form, width, type, children: [], dictionary: { id, values: layoutOf(dictionary) } };
  }
  const children = (type.children ?? []).map((child: Field) => layoutOf(child.type));
  return { form, width, type, children, dictionary: undefined };
}

function formOf(type: DataType): [Layout["form"], number?] {
  const { bitWidth, byteWidth, precision, unit, listSize, mode, indices } = parametersOf(type);
  switch (type.typeId) {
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
