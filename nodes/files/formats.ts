/** The file formats, and how a file's name tells which it has. */
import { extname } from "node:path";
import { HeadraceError } from "../../graph/errors.ts";

/** The formats of data files. */
export const formats = ["csv", "tsv", "json", "jsonl", "arrow", "arrows", "parquet"] as const;
/** Workbooks can be read too. */
export const readableFormats = [...formats, "xlsx"] as const;
/** The name of a format, as the parameter `format` takes it. */
export type Format = (typeof readableFormats)[number];

const aliases = new Map<string, Format>([
  ["tab", "tsv"],
  ["ndjson", "jsonl"],
  ["xlsm", "xlsx"],
  ["feather", "arrow"],
  ["ipc", "arrow"],
  ["pq", "parquet"],
]);

const textFormats: readonly Format[] = ["csv", "tsv", "json", "jsonl"];
const compressions = new Map<string, "gzip" | "zstd">([
  ["gz", "gzip"],
  ["gzip", "gzip"],
  ["zst", "zstd"],
  ["zstd", "zstd"],
]);

const extensionOf = (file: string): string => extname(file).slice(1).toLowerCase();

function formatInName<Known extends Format>(file: string, known: readonly Known[]): Known | undefined {
  const extension = extensionOf(file);
  return known.find((name) => name === (aliases.get(extension) ?? extension));
}

/** The compression that a file's last extension names, if any. */
export function compressionInName(file: string): "gzip" | "zstd" | undefined {
  return compressions.get(extensionOf(file));
}

/** The format in which to read a file of this name, if any. Text formats may be followed by a compression. */
export function readableFormatOf(file: string): Format | undefined {
  if (!compressionInName(file)) return formatInName(file, readableFormats);
  return formatInName(file.slice(0, -extname(file).length), textFormats);
}

/** The one of the `known` formats that the file's last extension names. It throws if there is none. */
export function formatOf<Known extends Format>(file: string, known: readonly Known[]): Known {
  const format = formatInName(file, known);
  if (format) return format;
  throw new HeadraceError(
    "invalid",
    `the name ${JSON.stringify(file)} tells no format that it knows. Set "format" to one of: ${known.join(", ")}.`,
  );
}
