/** Writes JSON and JSON Lines. */
import { Tensor } from "../../../mesh/arrow/format/tensor.ts";
import { Digits } from "../../../mesh/arrow/rows/convert.ts";
import { isRow } from "../read/options.ts";
import type { Writer } from "./options.ts";

export const writer: Writer = {
  append({ records }, { format, rows }) {
    if (records.length === 0) return { data: Buffer.alloc(0) };
    const texts = records.map(toJson);
    const text =
      format === "jsonl" ? `${texts.join("\n")}\n` : `${rows === 0 ? "[" : ","}\n${texts.join(",\n")}`;
    return { data: Buffer.from(text) };
  },
  finish({ format, rows }) {
    if (format === "jsonl") return "";
    return rows === 0 ? "[]\n" : "\n]\n";
  },
};

/** `JSON.stringify` would refuse a bigint, turn NaN into null, and write bytes as an object. */
export function toJson(value: unknown): string {
  if (typeof value === "bigint" || value instanceof Digits) return String(value);
  if (typeof value === "number" && !Number.isFinite(value)) return `"${value}"`;
  if (value instanceof Uint8Array) return `"${Buffer.from(value).toString("base64")}"`;
  if (Array.isArray(value) || ArrayBuffer.isView(value))
    return `[${Array.from(value as unknown[], toJson).join(",")}]`;
  if (value instanceof Tensor) return toJson(value.toJSON());
  if (!isRow(value)) return JSON.stringify(value ?? null);
  return `{${Object.entries(value)
    .map(([name, field]) => `${JSON.stringify(name)}:${toJson(field)}`)
    .join(",")}}`;
}
