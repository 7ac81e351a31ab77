/** Splits a message by key, so that one key always reaches one replica. */

import type { Field } from "apache-arrow";
import { encode } from "../../arrow/encode.ts";
import { hasForm } from "../../arrow/format/layout.ts";
import { decodeMetadata } from "../../arrow/metadata.ts";
import { Payload } from "../../arrow/payload.ts";
import { defaultConverter } from "../../arrow/rows/convert.ts";
import { exactOf, roundedOf } from "../../arrow/rows/exact.ts";
import { vectorItems } from "../../arrow/rows/read-rows.ts";
import type { RowColumn, TableRow } from "../../arrow/rows/row.ts";
import { MAX_MESSAGE_BYTES } from "../protocol.ts";

/**
 * Stored state is divided by this function too, so it must never change. A key counts as its text: 7 and "7" are the
 * same.
 */
export function replicaFor(key: unknown, replicas: number): number {
  const text = textOf(key);
  let hash = 0x811c9dc5;
  for (let index = 0; index < text.length; index++)
    hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193);
  // FNV-1a leaves its low bits poorly mixed.
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return ((hash ^ (hash >>> 13)) >>> 0) % replicas;
}

function textOf(key: unknown): string {
  if (typeof key === "string") return key;
  if (key instanceof Date) return String(key.getTime());
  if (typeof key !== "object" || key === null) return String(key ?? null);
  throw new Error("a partition key is a string, number, bigint, boolean or date, not a list or an object.");
}

/** A message that is to be divided. */
export interface Partitioned {
  body: Uint8Array;
  metadata: string | undefined;
  /** What `body` was made from, if it is still at hand. */
  value?: unknown;
  /** Whether the message is a run of records that were emitted one by one. */
  emitted?: boolean;
}

/** A message's rows. */
interface Rows {
  count: number;
  /** Each row's key. Undefined if the rows have no such field. */
  keys: unknown[] | undefined;
  encode(indexes: number[]): Uint8Array;
}

/** Divides the messages of one edge by a key, which is a field or, failing that, in the metadata. */
export class Partitioner {
  readonly #key: string;
  /** Whether some record has had the field, which shows that its name is not misspelt. */
  #seen = false;

  constructor(key: string) {
    this.#key = key;
  }

  /** Returns each replica's rows, or undefined for a replica that gets none. */
  divide(message: Partitioned, replicas: number): (Uint8Array | undefined)[] {
    const { count, keys, encode } = rowsOf(message, this.#key);
    const parts: (Uint8Array | undefined)[] = Array.from({ length: replicas });
    if (!keys) return parts.with(replicaFor(this.#keyOfWhole(message), replicas), message.body);
    // A message with no rows is still a message.
    if (count === 0) return parts.with(0, message.body);
    this.#seen = true;
    const chosen: number[][] = Array.from({ length: replicas }, () => []);
    for (let row = 0; row < count; row++) chosen[replicaFor(keys[row], replicas)]?.push(row);
    for (const [replica, indexes] of chosen.entries())
      if (indexes.length > 0) parts[replica] = indexes.length === count ? message.body : encode(indexes);
    if (parts.some((part) => part && part.length > MAX_MESSAGE_BYTES))
      throw new Error("one replica's rows make too large a message. Send the table in parts.");
    return parts;
  }

  #keyOfWhole({ metadata, emitted }: Partitioned): unknown {
    const fields = decodeMetadata(metadata);
    if (Object.hasOwn(fields, this.#key)) return fields[this.#key];
    if (emitted && this.#seen) return null;
    throw new Error(
      `it is partitioned by "${this.#key}", which is neither a field of the message nor in its metadata.`,
    );
  }
}

function rowsOf({ body, value }: Partitioned, key: string): Rows {
  const payload = new Payload(body);
  // Encoding an array again would not give the same columns, if they have types of their own or are unions.
  const { kind, layouts } = payload.schema;
  if ((kind === "records" || kind === "array" || kind === "object") && !hasForm(layouts, "dense")) {
    const plain = Array.isArray(value) ? value : payload.plain;
    if (plain !== undefined) return plainRows(Array.isArray(plain) ? plain : [plain], key);
  }
  return tableRows(payload, key);
}

function plainRows(rows: unknown[], key: string): Rows {
  let found = rows.length === 0;
  const keys = rows.map((row) => {
    if (typeof row !== "object" || row === null || !Object.hasOwn(row, key)) return null;
    found = true;
    return (row as Record<string, unknown>)[key];
  });
  return {
    count: rows.length,
    keys: found ? keys : undefined,
    encode: (indexes) => encode(indexes.map((row) => rows[row])),
  };
}

/** A key is the value that a vertex gets for it, so that the vertex's own keys stay on one replica. */
function tableRows(payload: Payload, key: string): Rows {
  const { kind, fields } = payload.schema;
  const named = ({ name }: Field): boolean => name === key;
  const inItems = !fields.some(named) && kind === "vector" && fields[0]?.type.children?.some(named);
  if (!inItems && !fields.some(named)) return { count: 0, keys: undefined, encode: () => payload.bytes };
  const { type, rows } = payload.tableRows();
  return {
    count: rows.length,
    keys: (inItems ? vectorItems(rows) : rows).map((row) => {
      const index = row?.type.indexOf(key);
      if (!row || index === undefined) return null;
      const column = row.type.columns[index] as RowColumn;
      const exact = exactOf(column, row.cells[index]);
      return exact ? roundedOf(exact) : defaultConverter.value(column, row.cells[index]);
    }),
    encode: (indexes) =>
      payload.encodePart(
        type,
        indexes.map((row) => rows[row] as TableRow),
      ),
  };
}
