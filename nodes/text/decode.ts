/** Turns bytes into text, and recognises the Unicode encodings by their first bytes. */
import { TextDecoder } from "node:util";

/** The standard name of an encoding, such as `windows-1252` for `latin1`. Undefined if it is unknown. */
export function encodingNamed(label: string): string | undefined {
  try {
    return new TextDecoder(label).encoding;
  } catch {
    return undefined;
  }
}

/** The text, or undefined if the bytes are not valid in this encoding. */
export function decode(bytes: Uint8Array, encoding: string): string | undefined {
  const decoder = new TextDecoder(encoding, { fatal: true });
  try {
    // Without `stream`, some releases of Node take windows-1252 for Latin-1, and lose the euro sign.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    return undefined;
  }
}

/** The encoding that a byte-order mark at the start declares. */
export function markedEncoding(head: Uint8Array): string | undefined {
  const start = Buffer.from(head.subarray(0, 3)).toString("hex");
  if (start === "efbbbf") return "utf-8";
  if (start.startsWith("fffe")) return "utf-16le";
  return start.startsWith("feff") ? "utf-16be" : undefined;
}

/** Recognises UTF-16 with no mark. Text has no zero bytes, except as the upper half of UTF-16's ASCII characters. */
export function unmarkedUtf16(head: Uint8Array): string | undefined {
  const sample = head.subarray(0, 1024);
  const zeros = (parity: number) => sample.filter((byte, at) => byte === 0 && at % 2 === parity).length;
  if (Math.max(zeros(0), zeros(1)) <= sample.length / 16) return undefined;
  return zeros(1) > zeros(0) ? "utf-16le" : "utf-16be";
}
