/** A glance at an output: it opens a tap just long enough for a few messages, and turns their first rows into text. */
import { DataType, MapRow, StructRow, Vector } from "apache-arrow";
import { Payload } from "../mesh/arrow/payload.ts";
import type { Peek } from "../mesh/control/dashboard.ts";
import { type Tapped, TapReader } from "../mesh/control/tap-reader.ts";
import type { Topic } from "../mesh/control/topics.ts";
import type { Dataflows } from "./dataflows.ts";
import type { Dataflow } from "./state.ts";
import { readTap, untap } from "./topics.ts";

const WAIT_MS = 3000;
/** Of all messages together. */
const MAX_ROWS = 20;
const MAX_COLUMNS = 100;
const MAX_ITEMS = 8;
const MAX_DEPTH = 3;
const MAX_TEXT = 200;

export async function peek(
  dataflows: Dataflows,
  dataflow: Dataflow,
  output: Pick<Topic, "node" | "output">,
): Promise<Peek> {
  const reader = new TapReader(
    {
      tap: (request) => readTap(dataflows, dataflow, request),
      untap: (request) => untap(dataflows, dataflow, request),
    },
    output,
  );
  const deadline = performance.now() + WAIT_MS;
  let tapped: Tapped[] = [];
  try {
    while (tapped.length === 0 && !reader.ended && performance.now() < deadline) tapped = await reader.read();
  } finally {
    await reader.close();
  }
  return { ...tabulate(tapped.slice(-MAX_ROWS)), ended: reader.ended };
}

export function tabulate(tapped: Pick<Tapped, "replica" | "seq" | "sentAt" | "body">[]): Omit<Peek, "ended"> {
  const each = Math.floor(MAX_ROWS / tapped.length);
  const read = tapped.map(({ replica, seq, sentAt, body }) => {
    const { table, rows } = new Payload(body);
    const fields = table.schema.fields.slice(0, MAX_COLUMNS);
    const vectors = fields.map((_, column) => table.getChildAt(column));
    const cells = Array.from({ length: Math.min(rows, each) }, (_, row) =>
      vectors.map((vector) => shorten(textOf(cellOf(vector, row), 0))),
    );
    const columns = fields.map(({ name, type }) => ({ name, type: shorten(String(type)) }));
    return { columns, message: { replica, seq, sentAt, bytes: body.length, rows, cells } };
  });
  const columns = read.at(-1)?.columns ?? [];
  const alike = read.filter((other) => JSON.stringify(other.columns) === JSON.stringify(columns));
  return { columns, messages: alike.map(({ message }) => message) };
}

function cellOf(vector: Vector | null, row: number): unknown {
  const value = vector?.get(row);
  const isTime = DataType.isTimestamp(vector?.type) || DataType.isDate(vector?.type);
  return isTime && value !== null ? (new Date(value).toJSON() ?? value) : value;
}

/** It reads no more of a value than it shows. */
function textOf(value: unknown, depth: number): string {
  if (typeof value === "string") return depth === 0 ? value : JSON.stringify(shorten(value));
  const isList = value instanceof Vector || ArrayBuffer.isView(value);
  if (!isList && !(value instanceof StructRow || value instanceof MapRow)) return String(value ?? null);
  const items: string[] = [];
  for (const item of value as Iterable<unknown>) {
    if (items.length === MAX_ITEMS || depth === MAX_DEPTH) {
      items.push("…");
      break;
    }
    const [key, field] = isList ? [undefined, item] : (item as [unknown, unknown]);
    items.push((isList ? "" : `${key}: `) + textOf(field, depth + 1));
  }
  return isList ? `[${items.join(", ")}]` : `{${items.join(", ")}}`;
}

function shorten(text: string): string {
  return text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT)}…` : text;
}
