/** Rewrites a table's list views as lists, and its run-end encoded columns as plain ones, for apache-arrow to read. */
import { DataType, Dictionary, Field } from "apache-arrow";
import { parametersOf } from "../format/layout.ts";
import { lackingTypes, standsFor } from "../format/substitute-types.ts";
import { columnOf, RowType, TableRow } from "./row.ts";
import { encodeRowsAs } from "./write-rows.ts";

/** A stream of the same values. Their cells need no change, since they do not show these encodings. */
export function withoutStandIns({ type, rows }: { type: RowType; rows: TableRow[] }): Uint8Array {
  const columns = type.columns.map((column) =>
    column.style === "plain"
      ? column
      : { ...columnOf(plainField(column.field), column.style), dictionaries: column.dictionaries },
  );
  const plain = new RowType(columns, type.metadata);
  return encodeRowsAs(
    undefined,
    plain,
    rows.map(({ cells }) => new TableRow(plain, cells)),
  );
}

function plainField({ name, type, nullable, metadata }: Field): Field {
  return new Field(name, plainType(type), nullable, metadata);
}

function plainType(type: DataType): DataType {
  if (standsFor(type) === lackingTypes.runEndEncoded) return plainType((type.children[1] as Field).type);
  if (DataType.isDictionary(type)) {
    const { dictionary, id, isOrdered } = parametersOf(type);
    return new Dictionary(plainType(dictionary), type.indices, id, isOrdered);
  }
  if (!type.children) return type;
  const copy = { ...type, standsFor: undefined, children: type.children.map(plainField) };
  return Object.setPrototypeOf(copy, Object.getPrototypeOf(type));
}
