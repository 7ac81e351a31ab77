/** Reads a text file however an editor saved it: UTF-8 or UTF-16, with or without a mark, any line ending. */
import { createReadStream } from "node:fs";
import { buffer } from "node:stream/consumers";
import { messageOf, systemCodeOf } from "./errors.ts";
import { maxSourceLength as maxFileBytes } from "./graph.ts";
import { InvalidGraphError } from "./problems.ts";
import { formatBytes } from "./quantities.ts";

const reasons = new Map([
  ["ENOENT", "does not exist. Check the path."],
  ["ENOTDIR", "does not exist. Check the path."],
  ["EISDIR", "is a folder. Name the dataflow file in it."],
  ["EACCES", "cannot be read: permission denied."],
]);

export async function readText(file: string): Promise<string> {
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

function decode(bytes: Buffer, file: string): string {
  const encoding = encodingOf(bytes);
  const text = new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, "\n");
  // A code page cannot be told from its bytes, so it is refused and not guessed.
  const fault = text.search(isValid(bytes, encoding) ? /\0/ : /[\0\ufffd]/);
  if (fault < 0) return text;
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
