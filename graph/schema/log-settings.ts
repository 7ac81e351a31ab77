/** The keys that say what becomes of a node's output. As in dora, an operator may hold them for its node. */
import { z } from "zod";
import type { GraphNode } from "../graph.ts";
import { maxRotatedFiles } from "../graph.ts";
import { at, type Origins, type Written, withoutUndefined } from "../parse/written.ts";
import { type Issue, quote } from "../problems.ts";
import { bytes, filledText, literal } from "./values.ts";

/** dora's, for a log with a size of its own. */
const defaultRotatedFiles = 5;

const level = z.enum(["stdout", "trace", "debug", "info", "warn", "error"]);

export const logKeys = {
  send_stdout_as: filledText.describe("One of the outputs. Each line that the process writes is sent on it."),
  send_logs_as: filledText.describe("One of the outputs. Each structured log entry is sent on it, as JSON."),
  min_log_level: z
    .preprocess((value) => (typeof value === "string" ? value.toLowerCase() : value), level)
    .describe("Entries below this level are not kept: `debug`, `info`, `warn` or `error`."),
  max_log_size: bytes
    .refine((size) => size >= 1000, "it must be at least 1kB.")
    .describe("The size at which a replica's log goes on in a new file. Default: `8MiB`."),
  max_rotated_files: literal(z.int().min(0).max(maxRotatedFiles)).describe(
    "How many older files of the log are kept, up to 100. Default: 1, or 5 with `max_log_size`.",
  ),
};

type Keys = { [Key in keyof typeof logKeys]?: z.output<(typeof logKeys)[Key]> | null };
/** `id` is an operator's, with which the ids of its outputs begin. */
type Holder = Written<Keys> & { id?: string };

export function logSettingsOf(
  holders: Holder[],
  origins: Origins,
  issues: Issue[],
): Pick<GraphNode, "sendStdoutAs" | "sendLogsAs" | "log"> {
  const setting = <Key extends keyof Keys>(key: Key) => {
    const [first, ...others] = holders.flatMap((holder) => {
      const written = at(holder, key);
      return written ? [{ ...written, prefix: holder.id ? `${holder.id}/` : "" }] : [];
    });
    for (const { value, path } of others) {
      if (value !== first?.value || key.startsWith("send_"))
        issues.push({ path, message: `a node has one log, but ${quote(key)} is given twice. Keep one.` });
    }
    return first;
  };
  const output = (key: "send_stdout_as" | "send_logs_as", field: string) => {
    const written = setting(key);
    if (written) origins.set([field], { path: written.path });
    return written && written.prefix + written.value;
  };
  const least = setting("min_log_level")?.value;
  const fileBytes = setting("max_log_size")?.value;
  const log = withoutUndefined({
    level: least === "stdout" || least === "trace" ? "debug" : least,
    fileBytes,
    rotatedFiles: setting("max_rotated_files")?.value ?? (fileBytes && defaultRotatedFiles),
  } as const);
  return {
    sendStdoutAs: output("send_stdout_as", "sendStdoutAs"),
    sendLogsAs: output("send_logs_as", "sendLogsAs"),
    log: Object.keys(log).length > 0 ? log : undefined,
  };
}
