/** Writes each record on a line of standard output. */
import { once } from "node:events";
import { inspect } from "node:util";
import { z } from "zod";
import { escapeUnprintable } from "../../graph/problems.ts";
import { Converter, numberOrText } from "../../mesh/arrow/rows/convert.ts";
import { sink } from "../../node-api/index.ts";
import { KEEPS_TYPES } from "../../node-api/typescript/operators/records.ts";

const params = z.strictObject({
  format: z.enum(["json", "text"]).default("json").describe("`text` shows types, and shortens long values."),
  prefix: z.string().default("").describe("Goes in front of each line."),
});

const converter = new Converter({ exact: true, decimal: numberOrText, warn: console.warn });

export default sink({
  [KEEPS_TYPES]: true,
  params,
  process(row, { params: { format, prefix } }) {
    const record = converter.record(row);
    const text =
      format === "json"
        ? JSON.stringify(record ?? null, asJson)
        : inspect(record, { breakLength: Number.POSITIVE_INFINITY, compact: true, depth: 8 });
    const line = escapeUnprintable(prefix + text);
    return process.stdout.write(`${line}\n`) ? undefined : once(process.stdout, "drain");
  },
});

/** What JSON has no form for becomes text or a list, and never null. */
function asJson(_key: string, value: unknown): unknown {
  if (typeof value === "bigint") return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
  if (typeof value === "number" && !Number.isFinite(value)) return String(value);
  return ArrayBuffer.isView(value) ? Array.from(value as Uint8Array) : value;
}
