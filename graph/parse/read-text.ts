/** Reads a text file however an editor saved it: UTF-8, UTF-16 or a Windows code page, with any line ending. */
import { createReadStream } from "node:fs";
import { buffer } from "node:stream/consumers";
import { messageOf, systemCodeOf } from "../errors.ts";
import { maxSourceLength as maxFileBytes } from "../graph.ts";
import { InvalidGraphError } from "../problems.ts";
import { formatBytes } from "../text/quantities.ts";

const reasons = new Map([
  ["ENOENT", "does not exist. Check the path."],
  ["ENOTDIR", "does not exist. Check the path."],
  ["EISDIR", "is a folder. Name the dataflow file in it."],
  ["EACCES", "cannot be read: permission denied."],
]);

export interface Decoded {
  text: string;
  /** It is not Unicode, and was decoded as Windows-1252. Whoever parses it must judge that guess. */
  guessed: boolean;
}

export async function readText(file: string): Promise<Decoded> {
  let bytes: Buffer;
  try {
    // Reading one byte past the limit also bounds pipes and devices, which have no size to ask for.
    bytes = await buffer(createReadStream(file, { end: maxFileBytes }));
  } catch (error) {
    const message = reasons.get(systemCodeOf(error) ?? "") ?? `cannot be read: ${messageOf(error)}`;
    throw new InvalidGraphError([{ file, message }]);
  }
  if (bytes.length > maxFileBytes) {
    const message = `is larger than ${formatBytes(maxFileBytes)}, the limit for a dataflow file. Keep data in files of its own.`;
    throw new InvalidGraphError([{ file, message }]);
  }
  return decode(bytes, file);
}

function decode(bytes: Buffer, file: string): Decoded {
  const encoding = encodingOf(bytes);
  const valid = isValid(bytes, encoding);
  const guessed = !valid && encoding === "utf-8" && bytes.toString("hex", 0, 3) !== "efbbbf";
  // Unless they stream, some releases of Node decode Windows-1252 as Latin-1, which has no euro sign.
  const decoded = new TextDecoder(guessed ? "windows-1252" : encoding).decode(bytes, { stream: guessed });
  const text = decoded.replace(/\r\n?/g, "\n");
  const fault = text.search(valid ? /\0/ : /[\0\ufffd]/);
  if (fault < 0) return { text, guessed };
  const line = text.slice(0, fault).split("\n").length;
  const column = fault - text.slice(0, fault).lastIndexOf("\n");
  const message = "this is neither UTF-8 nor UTF-16 text. Save the file as UTF-8.";
  throw new InvalidGraphError([{ file, line, column, message }]);
}

/** Without a mark, UTF-16 shows in the zero half of the first character, which YAML requires to be ASCII. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  return "utf-8";
}

function isValid(bytes: Buffer, encoding: string): boolean {
  try {
    new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return true;
  } catch {
    return false;
  }
}
