/** Decodes a stream's schema once, and recognises its bytes from then on. */
import { type Field, Message, type Schema } from "apache-arrow";
import { Flatbuffer, fieldFields, messageFields, schemaFields } from "../format/flatbuffer.ts";
import { prefixSize, type Stream } from "../format/frames.ts";
import { HeaderCache } from "../format/header-cache.ts";
import { kindIn, kindKey, maxDepth } from "../format/kinds.ts";
import { hasForm, type Layout, layoutOf } from "../format/layout.ts";
import { markStandIn, standIns } from "../format/substitute-types.ts";
import { type ValueReader, valueReaderFor } from "./values.ts";

export interface KnownSchema {
  bytes: Uint8Array;
  fields: Field[];
  /** The sender's own metadata, without the kind. */
  metadata: Map<string, string>;
  kind: string | undefined;
  layouts: Layout[];
  /** Absent when the payload does not hold plain JavaScript data. */
  readValue: ValueReader | undefined;
}

const schemas = new HeaderCache<number, KnownSchema & { view: DataView }>();

export function readSchema({ bytes, view, schemaEnd }: Stream): KnownSchema {
  let hash = 0;
  for (let at = 0; at < schemaEnd; at += 4)
    hash = Math.imul(hash ^ (hash >>> 15) ^ view.getInt32(at, true), 0x01000193);
  // Keys of 30 bits stay unboxed.
  const key = hash >>> 2;
  const cached = schemas.get(key);
  if (cached?.bytes.length === schemaEnd && startsWith(view, cached.view, schemaEnd)) return cached;

  // A copy, so that the cache neither keeps a large payload alive nor sees later writes to it.
  const copy = new Uint8Array(bytes.subarray(0, schemaEnd));
  return schemas.add(key, { ...decodeSchema(copy), view: new DataView(copy.buffer) }, schemaEnd);
}

function startsWith(view: DataView, start: DataView, size: number): boolean {
  for (let at = 0; at < size; at += 4) if (view.getInt32(at, true) !== start.getInt32(at, true)) return false;
  return true;
}

/** `bytes` are a schema message with its prefix, at the start of their buffer. */
export function decodeSchema(bytes: Uint8Array): KnownSchema {
  const header = new Flatbuffer(new DataView(bytes.buffer), prefixSize, bytes.length);
  const walker = new HeaderWalker(header, bytes);
  const schema = header.follow(header.field(header.root(), messageFields.header));
  if (header.byte(header.field(schema, schemaFields.endianness)) !== 0) throw new Error("it is big-endian");
  walker.metadata(header.root(), messageFields.metadata);
  const metadata = walker.metadata(schema, schemaFields.metadata);
  const outlines = walker.fields(schema, schemaFields.fields, 0);

  const readable = new Uint8Array(bytes);
  for (const [at, standIn] of walker.standIns) readable[at] = standIn;
  const { fields } = Message.decode(readable.subarray(prefixSize)).header() as Schema;
  restoreFields(fields, outlines);
  const kind = kindIn(metadata);
  metadata.delete(kindKey);
  const layouts = fields.map((field) => layoutOf(field.type));
  return {
    bytes,
    fields,
    metadata,
    kind,
    layouts,
    readValue: hasForm(layouts, "runs", "list-view") ? undefined : valueReaderFor(kind, fields),
  };
}

interface Outline {
  name: string;
  metadata: Map<string, string>;
  children: Outline[];
  /** The number of its type, if the library lacks that. */
  lacking: number | undefined;
}

/** Visits all that the library's decoder loops over, since that decoder trusts every count it finds. */
export class HeaderWalker {
  /** Where the number of a type that the library lacks was found, and the number to put there. */
  readonly standIns: [at: number, standIn: number][] = [];
  readonly #header: Flatbuffer;
  readonly #bytes: Buffer;
  /** Parts of a flatbuffer can be shared, so staying inside it does not bound the work. */
  #budget: number;

  constructor(header: Flatbuffer, bytes: Uint8Array) {
    this.#header = header;
    this.#bytes = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#budget = 4 * bytes.length;
  }

  fields(table: number, index: number, depth: number): Outline[] {
    return this.#header.tables(table, index).map((field) => {
      if (depth > maxDepth + 2) throw new Error(`its schema is nested deeper than ${maxDepth} levels`);
      const name = this.#text(field, fieldFields.name);
      const typeAt = this.#header.field(field, fieldFields.type);
      const number = this.#header.byte(typeAt);
      const standIn = standIns.get(number);
      if (standIn) this.standIns.push([typeAt, standIn]);
      return {
        name,
        metadata: this.metadata(field, fieldFields.metadata),
        children: this.fields(field, fieldFields.children, depth + 1),
        lacking: standIn && number,
      };
    });
  }

  metadata(table: number, index: number): Map<string, string> {
    return new Map(
      this.#header.tables(table, index).map((pair) => [this.#text(pair, 0), this.#text(pair, 1)]),
    );
  }

  #text(table: number, index: number): string {
    const at = this.#header.vector(table, index, 1);
    const size = this.#header.count(at);
    this.#budget -= size + 16;
    if (this.#budget < 0) throw new Error("a message header describes more than it holds");
    return this.#bytes.toString("utf8", at, at + size);
  }
}

/** The library reads a missing name as null, drops a leading byte-order mark from any text, and has been shown stand-ins. */
function restoreFields(fields: Field[], outlines: Outline[]): void {
  for (const [index, field] of fields.entries()) {
    const outline = outlines[index];
    if (!field || !outline) throw new Error("a nested type lacks its child");
    Object.assign(field, { name: outline.name, metadata: outline.metadata });
    if (outline.lacking) markStandIn(field, outline.lacking);
    restoreFields(field.type.children ?? [], outline.children);
  }
}
