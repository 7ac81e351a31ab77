/** A tapped message as a line for people, or as a line of JSON. */
import { inspect } from "node:util";
import { messageOf } from "../../graph/errors.ts";
import { formatBytes } from "../../graph/text/quantities.ts";
import { fieldTypeText, holdsTensors } from "../../mesh/arrow/format/tensor-field.ts";
import { decodeMetadata } from "../../mesh/arrow/metadata.ts";
import { Payload } from "../../mesh/arrow/payload.ts";
import { Converter, numberOrText } from "../../mesh/arrow/rows/convert.ts";
import { type Thumbnail, thumbnailOf } from "../../mesh/arrow/thumbnail.ts";
import type { Tapped } from "../../mesh/client/tap-reader.ts";
import { inline, note } from "../terminal/output.ts";

/** A larger value is described, not decoded. */
const MAX_SHOWN_BYTES = 2 ** 20;
const MAX_SHOWN_ROWS = 2 ** 20;
/** Tensors are read in place, so a line can show a larger message that has some, up to this many rows. */
const MAX_TENSOR_ROWS = 1024;
const PICTURE_PIXELS = 48;
const BRIEFLY = { depth: 4, maxArrayLength: 10, maxStringLength: 200, breakLength: Infinity, compact: true };

const converter = new Converter({
  exact: true,
  decimal: numberOrText,
  warn: (message) => note(`Warning: ${message}`),
});

type Shown = Pick<Tapped, "sentAt" | "replica" | "seq" | "body"> & { metadata?: string };

export function asLine(message: Shown): string {
  const { value, summary } = contentOf(message, "shortened");
  const time = new Date(message.sentAt).toISOString().slice(11, 23);
  const number = `${message.replica > 0 ? `replica ${message.replica} ` : ""}#${message.seq}`;
  const cells = [time, number, summary === undefined ? inspect(value, BRIEFLY) : `<${summary}>`];
  if (message.metadata) cells.push(`metadata ${inspect(decodeMetadata(message.metadata), BRIEFLY)}`);
  return inline(cells.join("  "));
}

export function asJson(message: Shown): string {
  const { body, metadata, ...rest } = message;
  const line = { ...rest, bytes: body.length, metadata: decodeMetadata(metadata), ...contentOf(message) };
  return JSON.stringify(line, (_, value) => {
    if (typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value)))
      return String(value);
    return ArrayBuffer.isView(value) ? Array.from(value as Uint8Array) : value;
  });
}

/** The first image in the message, small enough for a terminal. */
export function pictureIn(message: Shown): Thumbnail | undefined {
  return thumbnailOf(contentOf(message, "shortened").value, PICTURE_PIXELS);
}

function contentOf({ body }: Shown, shortened?: "shortened"): { value?: unknown; summary?: string } {
  const payload = new Payload(body);
  try {
    if (body.length <= MAX_SHOWN_BYTES && payload.rows <= MAX_SHOWN_ROWS)
      return { value: shownValue(payload) };
    const { fields } = payload.schema;
    if (shortened && payload.rows <= MAX_TENSOR_ROWS && fields.some(holdsTensors))
      return { value: shownValue(payload) };
    const columns = fields.map((field) => `${field.name}: ${fieldTypeText(field)}`).join(", ");
    return { summary: `${formatBytes(body.length)}, ${payload.rows} rows of ${columns}` };
  } catch (error) {
    return { summary: `${formatBytes(body.length)}, ${messageOf(error)}` };
  }
}

function shownValue(payload: Payload): unknown {
  const { plain } = payload;
  return plain === undefined ? payload.records.map(converter.record) : plain;
}
