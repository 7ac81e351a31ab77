/** The file formats, and how a file's name tells which it has. */
import { extname } from "node:path";
import { HeadraceError } from "../../graph/errors.ts";

export const formats = ["csv", "tsv", "json", "jsonl", "arrow", "arrows", "parquet"] as const;
export type Format = (typeof formats)[number];

const aliases = new Map<string, Format>([
  ["tab", "tsv"],
  ["ndjson", "jsonl"],
  ["feather", "arrow"],
  ["ipc", "arrow"],
  ["pq", "parquet"],
]);

export function formatOf<Known extends Format>(file: string, known: readonly Known[]): Known {
  const extension = extname(file).slice(1).toLowerCase();
  const format = known.find((name) => name === (aliases.get(extension) ?? extension));
  if (format) return format;
  throw new HeadraceError(
    "invalid",
    `the name ${JSON.stringify(file)} tells no format that it knows. Set "format" to one of: ${known.join(", ")}.`,
  );
}
