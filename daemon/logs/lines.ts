/** Splits a process's output into lines. */
import type { Readable } from "node:stream";

/** A longer line is split. Even with every character escaped, one fits in a page of the log. */
const MAX_LINE = 16 * 2 ** 10;

/**
 * Calls back with the whole lines of each read, and with the unfinished one at the end. `onRedraw` gets an unfinished
 * line up to its last carriage return, which is how a progress bar shows.
 */
export function forEachLines(
  stream: Readable | null,
  handle: (lines: string[]) => void,
  onRedraw?: (line: string) => void,
): void {
  let rest = "";
  stream?.setEncoding("utf8").on("data", (text: string) => {
    const lines = (rest + text).split(/\r?\n/).flatMap(cut);
    rest = lines.pop() as string;
    if (lines.length > 0) handle(lines);
    if (onRedraw && rest.includes("\r")) onRedraw(rest.slice(0, rest.lastIndexOf("\r")));
  });
  stream?.on("close", () => rest && handle([rest]));
}

function cut(line: string): string[] {
  return line.length <= MAX_LINE ? [line] : (line.match(new RegExp(`.{1,${MAX_LINE}}`, "gsu")) as string[]);
}
