/** Splits a command line into words as a POSIX shell does: quotes and backslashes, but no expansion. */
import { HeadraceError } from "../errors.ts";

const piece = /([ \t\r\n]+)|'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)|([^ \t\r\n'"\\]+|\\$)|(['"])/gs;

export function splitWords(line: string): string[] {
  const words: string[] = [];
  let word: string | undefined;
  for (const [, space, single, double, escaped, plain, unclosed] of line.matchAll(piece)) {
    if (unclosed) {
      throw new HeadraceError("invalid", `a ${unclosed} is never closed. Close it, or write \\${unclosed}.`);
    }
    if (space) {
      if (word !== undefined) words.push(word);
      word = undefined;
    } else if (escaped !== "\n") {
      const unescaped = double?.replace(/\\(?:([$`"\\])|\n)/g, "$1");
      word = (word ?? "") + (single ?? unescaped ?? escaped ?? plain);
    }
  }
  return word === undefined ? words : [...words, word];
}
