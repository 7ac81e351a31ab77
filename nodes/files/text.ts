/** Streams a text file in any encoding as strings, with every kind of line ending turned into a line feed. */

import { createReadStream } from "node:fs";
import { TextDecoder } from "node:util";
import { quote } from "../../graph/problems.ts";
import { badInput, countLineBreaks, type Reading } from "./reading.ts";

const signatures = [
  ["fffe0000", "UTF-32 text. Save it as UTF-8"],
  ["0000feff", "UTF-32 text. Save it as UTF-8"],
  ["504b0304", "a ZIP archive or a spreadsheet. Unpack it, or save it as CSV"],
  ["d0cf11e0", "an Excel workbook. Save it as CSV"],
  ["1f8b", "compressed with gzip. Unpack it"],
] as const;

export async function* readText({ file, encoding }: Reading): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  let line = 1;
  let afterReturn = false;
  const decode = (active: TextDecoder, bytes?: Buffer): string => {
    try {
      return active.decode(bytes, { stream: bytes !== undefined });
    } catch {
      // A chunk may begin within a character, which is not the fault.
      const lines = new TextDecoder(active.encoding).decode(bytes).split(/\r\n?|\n/);
      const found = lines.findIndex((text, index) => text.includes("\uFFFD", index === 0 ? 3 : 0));
      const index = Math.max(found, 0);
      throw badInput(
        `${file}:${line + index}`,
        `${quote(lines[index] ?? "")} is not valid ${active.encoding}. Set "encoding" to the file's, such as windows-1252 or shift_jis.`,
      );
    }
  };
  for await (const bytes of createReadStream(file)) {
    decoder ??= decoderFor(file, bytes, encoding);
    const raw = decode(decoder, bytes);
    const text = (afterReturn && raw[0] === "\n" ? raw.slice(1) : raw).replace(/\r\n?/g, "\n");
    afterReturn = raw.endsWith("\r");
    line += countLineBreaks(text);
    yield text;
  }
  if (decoder) decode(decoder);
}

function decoderFor(file: string, head: Buffer, declared: string | undefined): TextDecoder {
  const start = head.toString("hex", 0, 4);
  const other = signatures.find(([signature]) => start.startsWith(signature));
  if (other) throw badInput(file, `it is ${other[1]}.`);
  const encoding = markedEncoding(start) ?? declared ?? unmarkedEncoding(head);
  try {
    return new TextDecoder(encoding, { fatal: true });
  } catch {
    throw badInput(file, `the "encoding" ${quote(encoding)} is unknown. Use a name such as windows-1252.`);
  }
}

function markedEncoding(start: string): string | undefined {
  if (start.startsWith("efbbbf")) return "utf-8";
  if (start.startsWith("fffe")) return "utf-16le";
  return start.startsWith("feff") ? "utf-16be" : undefined;
}

/** Text has no zero bytes, except as the upper half of UTF-16's delimiters, digits and line breaks. */
function unmarkedEncoding(head: Buffer): string {
  const sample = head.subarray(0, 1024);
  const zeros = (parity: number) => sample.filter((byte, at) => byte === 0 && at % 2 === parity).length;
  if (Math.max(zeros(0), zeros(1)) <= sample.length / 16) return "utf-8";
  return zeros(1) > zeros(0) ? "utf-16le" : "utf-16be";
}
