/** Streams a text file as strings, whatever its compression and encoding, with every line ending as a line feed. */

import { isAscii, isUtf8 } from "node:buffer";
import { createReadStream } from "node:fs";
import { open } from "node:fs/promises";
import { TextDecoder } from "node:util";
import { messageOf } from "../../../graph/errors.ts";
import { quote } from "../../../graph/problems.ts";
import { encodingNamed, markedEncoding, unmarkedUtf16 } from "../../text/decode.ts";
import { compressionOf, decompress } from "../../text/decompress.ts";
import { isMostlyUtf8, sampleNonAscii } from "../../text/sample.ts";
import { compressionInName } from "../formats.ts";
import { badInput, countLineBreaks, type Reading } from "./options.ts";

const signatures = [
  ["fffe0000", "UTF-32 text. Save it as UTF-8"],
  ["0000feff", "UTF-32 text. Save it as UTF-8"],
  ["504b0304", "a ZIP archive or a workbook. Unpack it, or set format: xlsx"],
  ["d0cf11e0", "an old Excel workbook. Save it as .xlsx or CSV"],
  ["425a6839", "compressed with bzip2. Unpack it, or use gzip or Zstandard"],
  ["fd377a58", "compressed with xz. Unpack it, or use gzip or Zstandard"],
] as const;

/** Yields the file's text in pieces. The encoding is settled before the first character that depends on it. */
export async function* readText(reading: Reading): AsyncGenerator<string> {
  const { file } = reading;
  let decoder: TextDecoder | undefined;
  let isFirst = true;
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
        `${quote(lines[index] ?? "")} is not valid ${active.encoding}. If the whole file has another encoding, set "encoding" to that, such as windows-1252 or shift_jis.`,
      );
    }
  };
  for await (const bytes of readBytes(file)) {
    let encoding = isFirst ? statedEncoding(reading, bytes) : undefined;
    if (!decoder && !encoding && !isAscii(bytes)) encoding = await findEncoding(reading, bytes, line);
    if (encoding) decoder = new TextDecoder(encoding, { fatal: true, ignoreBOM: !isFirst });
    isFirst = false;
    const raw = decoder ? decode(decoder, bytes) : bytes.toString("latin1");
    const text = (afterReturn && raw[0] === "\n" ? raw.slice(1) : raw).replace(/\r\n?/g, "\n");
    afterReturn = raw.endsWith("\r");
    line += countLineBreaks(text);
    yield text;
  }
  if (decoder) decode(decoder);
}

/** The file's bytes, decompressed if they begin as gzip or Zstandard data does. */
async function* readBytes(file: string): AsyncGenerator<Buffer> {
  const handle = await open(file);
  const { buffer, bytesRead } = await handle.read(Buffer.alloc(4), 0, 4, 0).finally(() => handle.close());
  // A browser may unpack a download and keep its name, so the name counts only where there is too little content.
  const compression = compressionOf(buffer) ?? (bytesRead < 4 ? compressionInName(file) : undefined);
  if (!compression) return yield* createReadStream(file);
  if (bytesRead === 0)
    throw badInput(file, `it is empty, which ${compression} data never is. Was it cut short?`);
  try {
    for await (const bytes of decompress(createReadStream(file), compression))
      yield Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  } catch (error) {
    throw badInput(file, messageOf(error));
  }
}

/** The encoding that the file's first bytes or the user state, if either does. */
function statedEncoding({ file, encoding }: Reading, head: Buffer): string | undefined {
  const other = signatures.find(([signature]) => head.toString("hex", 0, 4).startsWith(signature));
  if (other) throw badInput(file, `it is ${other[1]}.`);
  if (head.toString("latin1", 257, 263) === "ustar\0" || head.toString("latin1", 257, 265) === "ustar  \0")
    throw badInput(file, "it is a tar archive. Unpack it, and read its folder.");
  const stated = markedEncoding(head) ?? encoding ?? unmarkedUtf16(head);
  if (stated === undefined || encodingNamed(stated)) return stated;
  throw badInput(file, `the "encoding" ${quote(stated)} is unknown. Use a name such as windows-1252.`);
}

/** `first` is the first piece of the file that is not all ASCII, and `line` the line that it begins on. */
async function findEncoding({ file, warn }: Reading, first: Buffer, line: number): Promise<string> {
  // The piece may end within a character, so only what is followed by ASCII can prove UTF-8.
  const whole = first.subarray(0, first.findLastIndex((byte) => byte < 0x80) + 1);
  if (!isAscii(whole) && isUtf8(whole)) return "utf-8";
  const passages = await sampleNonAscii(readBytes(file));
  // A UTF-8 file with a damaged spot, or with rows added in another encoding, is reported where that is.
  if (isMostlyUtf8(passages)) return "utf-8";

  const { detectEncoding } = await import("../../text/detect-encoding.ts");
  const candidates = detectEncoding(Buffer.concat(passages));
  const before = first.toString("latin1").split(/[\x80-\xff]/, 1)[0] as string;
  const place = `${file}:${line + (before.match(/\r\n?|\n/g)?.length ?? 0)}`;
  const [best] = candidates;
  if (!best)
    throw badInput(
      place,
      'it is not UTF-8, and its encoding cannot be told. Set "encoding" to the file\'s, such as windows-1252 or shift_jis.',
    );
  const readings = candidates.map(({ text }) => text.split("\n"));
  const telling = readings[0]?.findIndex((text, at) => readings.some((other) => other[at] !== text)) ?? 0;
  const examples = readings.map((lines) => quote(lines[Math.max(telling, 0)] ?? ""));
  if (candidates.length > 1) {
    const choices = candidates.map(({ encoding }, index) => `${encoding} gives ${examples[index]}`);
    throw badInput(
      place,
      `it is not UTF-8, and several encodings fit: ${choices.join(", ")}. Set "encoding".`,
    );
  }
  warn(
    `${place}: it is not UTF-8, and is read as ${best.encoding}, which gives ${examples[0]}. If that is wrong, set "encoding".`,
  );
  return best.encoding;
}
