/** The cached schema message for Arrow data. It is found by content, since each table brings its own schema object. */
import { DataType, type Field, Type } from "apache-arrow";
import { HeaderCache } from "../format/header-cache.ts";
import { type Kind, kindKey, loneSurrogate, maxDepth, maxFields } from "../format/kinds.ts";
import { type Layout, layoutOf, parametersOf } from "../format/layout.ts";
import { Place } from "./column-path.ts";
import { schemaMessage, wireField } from "./stream.ts";

export type FieldLike = Pick<Field, "name" | "type" | "nullable"> & Partial<Pick<Field, "metadata">>;

const schemas = new HeaderCache<string, { bytes: Uint8Array; fields: Field[]; layouts: Layout[] }>();

export function tableSchema(fields: FieldLike[], own: Map<string, string>, kind: Kind | undefined) {
  // A table that was read from a payload may still name the kind of that payload.
  const metadata = new Map(own);
  if (kind) metadata.set(kindKey, kind);
  else metadata.delete(kindKey);

  const key = JSON.stringify([[...metadata], fields.map(fieldKey)]);
  const cached = schemas.get(key);
  if (cached) return cached;
  checkText(new Place(), "", metadata);
  const copies = copyFields(fields, new Place(), { fields: 0, dictionaries: 0 });
  const bytes = schemaMessage(copies, metadata);
  return schemas.add(
    key,
    { bytes, fields: copies, layouts: copies.map((field) => layoutOf(field.type)) },
    bytes.length,
  );
}

/** What tells a field from any other, as data for `JSON.stringify`. */
export function fieldKey({ name, nullable, metadata, type }: FieldLike): unknown[] {
  return [name, nullable, metadata?.size ? [...metadata] : 0, typeKey(type)];
}

/** The same for a type. */
export function typeKey(type: DataType): unknown[] {
  if (type.typeId === Type.Dictionary) {
    const { isOrdered, indices, dictionary } = parametersOf(type);
    return [type.typeId, isOrdered, typeKey(indices), typeKey(dictionary)];
  }
  const parameters = Object.values(type).filter((parameter) => !Array.isArray(parameter));
  return [type.typeId, parameters, type.children?.map(fieldKey)];
}

type Counts = { fields: number; dictionaries: number };

function copyFields(fields: FieldLike[], parent: Place, counts: Counts): Field[] {
  if (parent.depth > maxDepth) parent.refuse(`it is nested deeper than ${maxDepth} levels. Flatten it.`);
  return fields.map(({ name, type, nullable, metadata }) => {
    if (++counts.fields > maxFields) parent.refuse(`the table has more than ${maxFields} fields. Split it.`);
    const place = new Place(parent, name ?? "");
    checkText(place, name, metadata);
    return wireField(name, copyType(type, place, counts), nullable, metadata);
  });
}

function checkText(place: Place, name: string, metadata: Map<string, string> | undefined): void {
  if ([name, ...(metadata ?? [])].flat().some((text) => loneSurrogate.test(text))) {
    place.refuse("its name or metadata has a lone surrogate, which UTF-8 cannot hold. Use toWellFormed().");
  }
}

/** The library's encoder takes only types of its own copy, and needs nothing but their parameters. */
function copyType(type: DataType, place: Place, counts: Counts): DataType {
  const adopt = (changes: object) =>
    Object.setPrototypeOf({ ...type, typeId: type.typeId, ...changes }, DataType.prototype);
  if (type.typeId !== Type.Dictionary) {
    return adopt({ children: type.children && copyFields(type.children, place, counts) });
  }
  // Numbered from 0: the library gives each dictionary a fresh id, and two copies of it give the same ids.
  const id = counts.dictionaries++;
  const indices = copyType(parametersOf(type).indices, place, counts);
  const dictionary = copyType(parametersOf(type).dictionary, place, counts);
  return adopt({ id, indices, dictionary, children: dictionary.children });
}
