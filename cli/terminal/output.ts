/** All that commands write. Names and logs come from other people, so no control character gets through. */
import { systemCodeOf } from "../../graph/errors.ts";
import type { Thumbnail } from "../../mesh/arrow/thumbnail.ts";

/** Control characters but tab and newline, and those that reorder text. */
const UNSAFE = /[^\P{Cc}\t\n]|[\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

const broken = new Set<NodeJS.WriteStream>();
const closing = new AbortController();

/** Aborts once standard output takes no more, as when `head` has read enough. */
export const outputClosed: AbortSignal = closing.signal;

process.stderr.on("error", () => broken.add(process.stderr));
process.stdout.on("error", (error) => {
  if (broken.has(process.stdout)) return;
  broken.add(process.stdout);
  if (systemCodeOf(error) !== "EPIPE") {
    note(`Cannot write to standard output: ${error.message}`);
    process.exitCode ||= 1;
  }
  closing.abort();
});

/** The escapes are JSON's, so JSON text keeps its meaning. */
function harmless(text: string): string {
  return text.replace(UNSAFE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** For a name or a cell, which must not start a line of its own. */
export function inline(text: string): string {
  return harmless(text).replaceAll("\n", "\\n").replaceAll("\t", "\\t");
}

export function writeLine(stream: NodeJS.WriteStream, text: string): void {
  if (!broken.has(stream)) stream.write(`${harmless(text)}\n`);
}

/** A result, on standard output. */
export function print(text: string): void {
  writeLine(process.stdout, text);
}

/** Whether standard output is a terminal that has 256 colours or more, and is allowed to use them. */
export function showsPictures(): boolean {
  return process.stdout.isTTY && process.stdout.hasColors(256);
}

/** Draws two pixels with each character: the upper half block has one colour, and its background the other. */
export function printPicture({ width, height, pixels }: Thumbnail): void {
  const exact = process.stdout.hasColors(2 ** 24);
  const colour = (x: number, y: number): string => {
    const rgb = pixels.subarray(3 * (y * width + x), 3 * (y * width + x + 1));
    if (exact) return `2;${rgb.join(";")}`;
    // From number 16 on, the palette has six levels of each of red, green and blue.
    return `5;${16 + rgb.reduce((index, level) => 6 * index + Math.round(level / 51), 0)}`;
  };
  let text = "";
  for (let y = 0; y < height; y += 2) {
    for (let x = 0; x < width; x++)
      text += `\x1b[38;${colour(x, y)}${y + 1 < height ? `;48;${colour(x, y + 1)}` : ""}m▀`;
    text += "\x1b[0m\n";
  }
  if (!broken.has(process.stdout)) process.stdout.write(text);
}

/** Progress, a warning or an error, on standard error. */
export function note(text: string): void {
  writeLine(process.stderr, text);
}

export function printJson(value: unknown): void {
  print(JSON.stringify(value, null, 2));
}

/** Waits until all that was written has left the process: writes to a pipe are queued. */
export async function flush(): Promise<void> {
  for (const stream of [process.stdout, process.stderr]) {
    if (!broken.has(stream)) await new Promise((resolve) => stream.write("", resolve));
    // A failed write reports its error a tick after its callback.
    await new Promise(setImmediate);
  }
}
