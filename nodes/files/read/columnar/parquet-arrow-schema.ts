/** Parquet has fewer types than Arrow, so Arrow's writers save their own schema in the file. This brings its types back. */
import { DataType, type Field, Timestamp, Type } from "apache-arrow";
import { type Layout, layoutOf, parametersOf } from "../../../../mesh/arrow/format/layout.ts";
import { decodeSchema } from "../../../../mesh/arrow/read/schema.ts";
import { typeKey } from "../../../../mesh/arrow/write/table-schema.ts";

/** The key of the saved schema in the file's metadata. */
export const ARROW_SCHEMA = "ARROW:schema";

/** Types whose cells are alike. */
const families = [
  [Type.Utf8, Type.LargeUtf8, Type.Utf8View],
  [Type.Binary, Type.LargeBinary, Type.BinaryView],
];

/** The saved fields. A schema that cannot be read is as none, since the Parquet types hold every value. */
export function savedFields(base64: string | undefined): Field[] {
  try {
    return base64 ? decodeSchema(new Uint8Array(Buffer.from(base64, "base64"))).fields : [];
  } catch {
    return [];
  }
}

/** The saved field if it holds the cells of the one that was read, and else that one. */
export function restoredField(read: Field, saved: Field | undefined): Field {
  if (saved?.name !== read.name) return read;
  if (holdsCellsOf(layoutOf(saved.type), layoutOf(read.type))) return saved;
  // Parquet has no seconds, so the unit may differ where the time zone still holds.
  const zoned = DataType.isTimestamp(saved.type) && DataType.isTimestamp(read.type);
  return zoned ? saved.clone({ type: new Timestamp(read.type.unit, saved.type.timezone) }) : read;
}

/** A dictionary is not brought back, since Parquet does not keep the order of its values. */
function holdsCellsOf(saved: Layout, read: Layout): boolean {
  const [savedId, readId] = [saved.type.typeId, read.type.typeId];
  const [a, b] = [parametersOf(saved.type), parametersOf(read.type)];
  if (saved.dictionary || saved.form === "runs") return false;
  if (read.children.length > 0) {
    const sameForm =
      readId === Type.List ? saved.form.includes("list") && savedId !== Type.Map : savedId === readId;
    return (
      sameForm &&
      saved.children.length === read.children.length &&
      saved.children.every((child, index) => holdsCellsOf(child, read.children[index] as Layout))
    );
  }
  if (savedId === Type.Duration) return readId === Type.Int && read.width === 8;
  if (savedId === readId && readId === Type.Timestamp) return a.unit === b.unit;
  if (savedId === readId && readId === Type.Decimal)
    return a.scale === b.scale && a.precision === b.precision;
  return (
    families.some((family) => family.includes(savedId) && family.includes(readId)) ||
    JSON.stringify(typeKey(saved.type)) === JSON.stringify(typeKey(read.type))
  );
}
