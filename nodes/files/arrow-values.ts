/** Turns Arrow's values into plain data. Arrow itself gives proxies, times as numbers and unscaled decimals. */
import { DataType, type Field, Struct, type Table, type Vector } from "apache-arrow";

export function plainRows(table: Table, warn: (message: string) => void): unknown[] {
  const type = new Struct(table.schema.fields);
  return Array.from(table, (row) => plainValue(row, type, warn));
}

export function plainValue(value: unknown, type: DataType, warn: (message: string) => void): unknown {
  if (value === null || value === undefined) return null;
  if (DataType.isDictionary(type)) return plainValue(value, type.dictionary, warn);
  if (DataType.isTimestamp(type) || DataType.isDate(type)) {
    if (!Number.isInteger(value)) warn("times are cut to whole milliseconds.");
    return new Date(value as number);
  }
  if (DataType.isDecimal(type)) {
    const digits = String(value);
    if (digits.replace(/^-|0+$/g, "").length > 15) warn("decimals are rounded past 15 digits.");
    return Number(`${digits}e${-type.scale}`);
  }
  if (typeof value !== "object" || ArrayBuffer.isView(value)) return value;
  const childType = (parent: DataType, index: number) => (parent.children[index] as Field).type;
  if (DataType.isStruct(type) || DataType.isMap(type)) {
    const typeAt = (index: number) =>
      DataType.isMap(type) ? childType(childType(type, 0), 1) : childType(type, index);
    return Object.fromEntries(
      Array.from(value as Iterable<[string, unknown]>, ([key, field], index) => [
        key,
        plainValue(field, typeAt(index), warn),
      ]),
    );
  }
  const list = value as Vector;
  return Array.from(list, (item) => plainValue(item, list.type, warn));
}
