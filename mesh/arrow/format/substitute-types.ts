/**
 * List views and run-end encoding, which apache-arrow for JavaScript lacks. In a schema, each differs from a type that
 * the library has in nothing but its number. So the library handles that type as a stand-in, and the number is swapped
 * in the bytes.
 */
import { type DataType, type Field, Type } from "apache-arrow";
import { type Flatbuffer, fieldFields, schemaFields } from "./flatbuffer.ts";

/** Their numbers in Arrow's Schema.fbs. */
export const lackingTypes = { runEndEncoded: 22, listView: 25, largeListView: 26 };

/** The stand-in's number for each of those. */
export const standIns = new Map<number, number>([
  [lackingTypes.runEndEncoded, Type.Struct],
  [lackingTypes.listView, Type.List],
  [lackingTypes.largeListView, Type.LargeList],
]);

type Marked = DataType & { standsFor?: number; dictionary?: DataType };

/** The number of the type that this one stands in for, if it is a stand-in. */
export function standsFor(type: DataType): number | undefined {
  return (type as Marked).standsFor;
}

/** Marks a field's type as a stand-in. */
export function markStandIn({ type }: Field, number: number): void {
  valueTypeOf(type).standsFor = number;
}

/** Writes the true numbers into an encoded schema of these fields. `schema` is its position in `header`. */
export function writeTrueTypes(bytes: Uint8Array, header: Flatbuffer, schema: number, fields: Field[]): void {
  const visit = (tables: number[], siblings: Field[]): void => {
    for (const [index, table] of tables.entries()) {
      const type = valueTypeOf((siblings[index] as Field).type);
      if (type.standsFor) bytes[header.field(table, fieldFields.type)] = type.standsFor;
      visit(header.tables(table, fieldFields.children), type.children);
    }
  };
  visit(header.tables(schema, schemaFields.fields), fields);
}

/** A schema gives a dictionary column the number of its values' type. */
function valueTypeOf(type: Marked): Marked {
  return type.dictionary ?? type;
}
