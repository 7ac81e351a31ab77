/** Gathers the parts of a text that tell its encoding, however far apart they are. */
import { isAscii, isUtf8 } from "node:buffer";
import type { Chunks } from "./decompress.ts";

const SAMPLE_BYTES = 32 * 2 ** 10;
/** A text with no place to cut it is cut anywhere at this length. */
const MAX_HELD_BYTES = 2 ** 20;
/** A run of non-ASCII bytes, with the words on its line around it. */
const PASSAGE = /[^\r\n\x80-\xff]{0,60}(?:[\x80-\xff][^\r\n\x80-\xff]{0,60})+/g;

/** Different passages with non-ASCII bytes, each ending in a line feed. It reads on until it has enough. */
export async function sampleNonAscii(chunks: Chunks): Promise<Buffer[]> {
  const passages = new Set<string>();
  let size = 0;
  const collect = (bytes: Buffer): void => {
    if (isAscii(bytes)) return;
    for (const [passage] of bytes.toString("latin1").matchAll(PASSAGE)) {
      if (size >= SAMPLE_BYTES) return;
      if (!passages.has(passage)) size += passage.length;
      passages.add(passage);
    }
  };
  let rest: Buffer = Buffer.alloc(0);
  for await (const piece of chunks) {
    const bytes = Buffer.concat([rest, piece]);
    // In no encoding that is tried is a byte below "0" part of a longer character, so the text can be cut there.
    const cut = bytes.findLastIndex((byte) => byte < 0x30) + 1;
    const end = bytes.length - cut > MAX_HELD_BYTES ? bytes.length : cut;
    collect(bytes.subarray(0, end));
    rest = bytes.subarray(end);
    if (size >= SAMPLE_BYTES) break;
  }
  collect(rest);
  return Array.from(passages, (passage) => Buffer.from(`${passage}\n`, "latin1"));
}

/** Whether so many passages are valid UTF-8 that the rest must be damage, since in other encodings few ever are. */
export function isMostlyUtf8(passages: Buffer[]): boolean {
  return 4 * passages.filter((passage) => isUtf8(passage)).length >= passages.length;
}
