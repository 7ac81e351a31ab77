/** Samples an output for the dashboard: it taps a few messages, and turns their first rows into text. */
import { Tensor, tensorText } from "../../mesh/arrow/format/tensor.ts";
import { fieldTypeText } from "../../mesh/arrow/format/tensor-field.ts";
import { Payload } from "../../mesh/arrow/payload.ts";
import { Converter, Digits } from "../../mesh/arrow/rows/convert.ts";
import { thumbnailOf } from "../../mesh/arrow/thumbnail.ts";
import { type Tapped, TapReader } from "../../mesh/client/tap-reader.ts";
import type { Peek } from "../../mesh/protocol/inspect/dashboard.ts";
import type { Topic } from "../../mesh/protocol/inspect/topics.ts";
import type { Dataflows } from "../dataflows/dataflows.ts";
import type { Dataflow } from "../model/dataflow.ts";
import { pngUrl } from "./png.ts";
import { readTap, untap } from "./topics.ts";

const WAIT_MS = 3000;
/** The limit is for all messages together. */
const MAX_ROWS = 20;
const MAX_COLUMNS = 100;
const MAX_ITEMS = 8;
const MAX_DEPTH = 3;
const MAX_TEXT = 200;
const MAX_PICTURES_IN_ROW = 4;
const PICTURE_PIXELS = 128;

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
  // Converting one more item than is shown tells whether there are more.
  const converter = new Converter({
    exact: true,
    allTensors: true,
    decimal: (text) => new Digits(text),
    maxItems: MAX_ITEMS + 1,
    warn() {},
  });
  const read = tapped.map(({ replica, seq, sentAt, body }) => {
    const payload = new Payload(body);
    const { rows } = payload;
    const fields = payload.schema.fields.slice(0, MAX_COLUMNS);
    const values = payload
      .tableRows(each)
      .rows.map(({ type, cells }) =>
        type.columns.slice(0, MAX_COLUMNS).map((column, index) => converter.value(column, cells[index])),
      );
    const cells = values.map((row) => row.map((value) => shorten(textOf(value, 0))));
    const columns = fields.map((field) => ({ name: field.name, type: shorten(fieldTypeText(field)) }));
    const pictures = values.flatMap(picturesIn);
    const message = { replica, seq, sentAt, bytes: body.length, rows, cells, pictures };
    return { columns, message };
  });
  const columns = read.at(-1)?.columns ?? [];
  const alike = read.filter((other) => JSON.stringify(other.columns) === JSON.stringify(columns));
  return { columns, messages: alike.map(({ message }) => message) };
}

type Picture = Peek["messages"][number]["pictures"][number];

function picturesIn(values: unknown[], row: number): Picture[] {
  const pictures: Picture[] = [];
  for (const [column, value] of values.entries()) {
    const thumbnail = pictures.length < MAX_PICTURES_IN_ROW && thumbnailOf(value, PICTURE_PIXELS);
    if (thumbnail) pictures.push({ row, column, url: pngUrl(thumbnail) });
  }
  return pictures;
}

function textOf(value: unknown, depth: number): string {
  if (value instanceof Tensor) return tensorText(value, MAX_ITEMS);
  if (value instanceof Date) return textOf(value.toISOString(), depth);
  if (typeof value === "string") return depth === 0 ? value : JSON.stringify(shorten(value));
  if (typeof value !== "object" || value === null || value instanceof Digits) return String(value);
  const isList = Array.isArray(value) || ArrayBuffer.isView(value);
  const items: string[] = [];
  for (const [key, item] of isList ? (value as unknown[]).entries() : Object.entries(value)) {
    if (items.length === MAX_ITEMS || depth === MAX_DEPTH) {
      items.push("…");
      break;
    }
    items.push((isList ? "" : `${key}: `) + textOf(item, depth + 1));
  }
  return isList ? `[${items.join(", ")}]` : `{${items.join(", ")}}`;
}

function shorten(text: string): string {
  return text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT)}…` : text;
}
