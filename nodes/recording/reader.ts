/** Reads a recording's messages in constant memory, up to the last whole one. */
import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import { join } from "node:path";
import { tableFromIPC } from "apache-arrow";
import { HeadraceError, messageOf, systemCodeOf } from "../../graph/errors.ts";
import { marker, prefixSize, readFrame } from "../../mesh/arrow/format/frames.ts";
import { fields, MESSAGES_FILE, type Row, rowsOf } from "./columns.ts";

const READ_AHEAD_BYTES = 64 * 2 ** 10;
const MAX_HEADER_BYTES = 2 ** 20;

class CutShort extends Error {}

export class RecordingReader {
  /** Once `rows` has ended: why it did so before the end of a whole stream, as a sentence. */
  problem: string | undefined;
  readonly #descriptor: number | undefined;
  readonly #size: number = 0;
  #window = Buffer.alloc(0);
  #windowAt = 0;

  constructor(folder: string) {
    const file = join(folder, MESSAGES_FILE);
    try {
      this.#descriptor = openSync(file, "r");
      this.#size = fstatSync(this.#descriptor).size;
    } catch (error) {
      // A recorder that died before its first write leaves no file, which reads as an empty one.
      if (systemCodeOf(error) !== "ENOENT")
        throw new HeadraceError("failed", `Cannot read ${file}: ${messageOf(error)}.`);
    }
  }

  *rows(): Generator<Row, undefined> {
    let at = 0;
    try {
      const schema = this.#header(0);
      if (String(tableFromIPC(schema).schema.fields) !== String(fields))
        throw new Error("its columns are not a recording's");
      for (at = schema.length; ; ) {
        const header = this.#header(at);
        if (header.length === prefixSize) break;
        const view = new DataView(header.buffer, header.byteOffset, header.length);
        const frame = readFrame(view, 0, header.length);
        const bodyAt = at + header.length;
        if (bodyAt + frame.bodySize > this.#size) throw new CutShort();
        yield* rowsOf(view, frame, (offset, size) => this.#read(bodyAt + offset, size));
        at = bodyAt + frame.bodySize;
      }
      if (at + prefixSize < this.#size) throw new Error("something follows its end marker");
    } catch (error) {
      this.problem =
        error instanceof CutShort
          ? "It was cut short, and is read up to its last whole message."
          : `It is damaged at byte ${at} (${messageOf(error)}), and is read up to there.`;
    }
  }

  close(): void {
    if (this.#descriptor !== undefined) closeSync(this.#descriptor);
  }

  /** Reads the header at this position, with its prefix. */
  #header(at: number): Buffer {
    const prefix = this.#read(at, prefixSize);
    const size = prefix.readUInt32LE(4);
    if (prefix.readInt32LE(0) !== marker || size > MAX_HEADER_BYTES)
      throw new Error("no Arrow message starts there");
    return this.#read(at, prefixSize + size);
  }

  /** A read buffer is never reused, so the caller may keep what it gets. */
  #read(at: number, size: number): Buffer {
    if (at + size > this.#size) throw new CutShort();
    if (at < this.#windowAt || at + size > this.#windowAt + this.#window.length) {
      const window = Buffer.allocUnsafeSlow(Math.min(Math.max(size, READ_AHEAD_BYTES), this.#size - at));
      for (let filled = 0; filled < window.length; ) {
        const count = readSync(
          this.#descriptor as number,
          window,
          filled,
          window.length - filled,
          at + filled,
        );
        if (count === 0) throw new CutShort();
        filled += count;
      }
      [this.#window, this.#windowAt] = [window, at];
    }
    return this.#window.subarray(at - this.#windowAt, at - this.#windowAt + size);
  }
}
