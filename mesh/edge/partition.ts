/** Splits a message by key, so that one key always reaches one replica. */

import { Table } from "apache-arrow";
import { encode } from "../arrow/encode.ts";
import { isPlainObject } from "../arrow/kinds.ts";
import { decodeMetadata } from "../arrow/metadata.ts";
import { Payload } from "../arrow/payload.ts";
import { MAX_MESSAGE_BYTES } from "./protocol.ts";

/** Stored state is divided by this too, so it must never change. A key counts as its text: 7 and "7" are one. */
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

export interface Partitioned {
  body: Uint8Array;
  metadata: string | undefined;
  /** What `body` was made from, if it is still at hand. */
  value?: unknown;
}

/** Each replica's rows, if it has any. The key is a column or, failing that, in the metadata. */
export function partition(
  { body, metadata, value }: Partitioned,
  key: string,
  replicas: number,
): (Uint8Array | undefined)[] {
  const payload = new Payload(body);
  const content = Array.isArray(value) ? value : payload.value;
  const rows = isRecord(content) ? [content] : content;
  const keys = Array.isArray(rows) ? keysOfRecords(rows, key) : payload.table.getChild(key)?.toJSON();
  const parts: (Uint8Array | undefined)[] = Array.from({ length: replicas });
  if (!keys) {
    const fields = decodeMetadata(metadata);
    if (!Object.hasOwn(fields, key))
      throw new Error(
        `it is partitioned by "${key}", which is neither a field of the message nor in its metadata.`,
      );
    parts[replicaFor(fields[key], replicas)] = body;
    return parts;
  }

  const chosen: number[][] = Array.from({ length: replicas }, () => []);
  for (let row = 0; row < keys.length; row++) chosen[replicaFor(keys[row], replicas)]?.push(row);
  // A message with no rows is still a message.
  if (keys.length === 0) parts[0] = body;
  for (const [replica, indexes] of chosen.entries()) {
    if (indexes.length === 0) continue;
    if (indexes.length === keys.length) parts[replica] = body;
    else
      parts[replica] = encode(
        Array.isArray(rows) ? indexes.map((row) => rows[row]) : rowsOf(payload.table, indexes),
      );
  }
  // Each run of rows has a header of its own, so a part can outgrow the whole.
  if (parts.some((part) => part && part.length > MAX_MESSAGE_BYTES))
    throw new Error(
      "one replica's rows make too large a message. Send the table in parts, or sort it by the key.",
    );
  return parts;
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && isPlainObject(value);
}

function keysOfRecords(rows: unknown[], key: string): unknown[] | undefined {
  let found = rows.length === 0;
  const keys = rows.map((row) => {
    if (typeof row !== "object" || row === null || !Object.hasOwn(row, key)) return null;
    found = true;
    return (row as Record<string, unknown>)[key];
  });
  return found ? keys : undefined;
}

/** Some rows of a table. They are cut out in runs, since reading a time or a decimal would round it. */
function rowsOf(table: Table, indexes: number[]): Table {
  const runs: [start: number, end: number][] = [];
  for (const row of indexes) {
    const last = runs.at(-1);
    if (last?.[1] === row) last[1]++;
    else runs.push([row, row + 1]);
  }
  return new Table(
    table.schema,
    runs.flatMap(([start, end]) => table.slice(start, end).batches),
  );
}
