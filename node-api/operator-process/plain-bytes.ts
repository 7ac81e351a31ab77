/** A payload as an operator without an Arrow library sees it. */
import { DataType } from "apache-arrow";
import type { Payload } from "../../mesh/arrow/payload.ts";

/** The memory of one column of numbers, or the content of one string. Undefined for anything else. */
export function plainBytes({ table }: Payload): Uint8Array | undefined {
  const column = table.getChildAt(0);
  if (!column) return new Uint8Array(0);
  if (table.numCols > 1 || column.nullCount > 0) return undefined;
  if (DataType.isInt(column.type) || DataType.isFloat(column.type)) {
    const { buffer, byteOffset, byteLength }: NodeJS.TypedArray = column.toArray();
    return new Uint8Array(buffer, byteOffset, byteLength);
  }
  if (column.length !== 1) return undefined;
  if (DataType.isUtf8(column.type) || DataType.isLargeUtf8(column.type)) {
    const chunk = column.data.find(({ length }) => length === 1);
    return chunk?.values.subarray(Number(chunk.valueOffsets[0]), Number(chunk.valueOffsets[1]));
  }
  return DataType.isBinary(column.type) || DataType.isLargeBinary(column.type) ? column.get(0) : undefined;
}
