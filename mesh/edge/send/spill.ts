/** Messages that wait on disk, because waiting for credit would deadlock a cycle. */
import { randomUUID } from "node:crypto";
import { closeSync, openSync, readSync, unlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { HeadraceError, messageOf } from "../../../graph/errors.ts";
import type { Message } from "../protocol.ts";

const MAX_BYTES = 4 * 2 ** 30;
const MAX_MESSAGES = 4_000_000;
const SEGMENT_BYTES = 64 * 2 ** 20;

interface Segment {
  descriptor: number;
  start: number;
  size: number;
  messages: number;
}

/** A queue on disk. Its files have no name, so they vanish with the process. */
export class Spill {
  #segments: Segment[] = [];
  #end = 0;
  #messages = 0;

  /** Returns the position at which to read the message back. */
  write({ envelope, body }: Message): number {
    const text = Buffer.from(JSON.stringify(envelope));
    const record = Buffer.concat([Buffer.alloc(8), text, body]);
    record.writeUInt32LE(text.length, 0);
    record.writeUInt32LE(body.length, 4);
    const held = this.#end - (this.#segments[0]?.start ?? this.#end);
    if (held + record.length > MAX_BYTES || this.#messages >= MAX_MESSAGES) {
      throw new HeadraceError(
        "failed",
        "its cycle sends more than it reads, and the backlog has reached the limit of 4 GiB or 4,000,000 messages. " +
          "Read the cycle's inputs between sends, or give one of them queue_policy: drop_oldest.",
      );
    }
    try {
      const segment = this.#writable();
      writeFileSync(segment.descriptor, record);
      segment.size += record.length;
      segment.messages++;
    } catch (error) {
      // Part of the record may be in the file: nothing more can follow it there.
      const last = this.#segments.at(-1);
      if (last) last.size = SEGMENT_BYTES;
      throw new HeadraceError(
        "failed",
        `its cycle's backlog does not fit in ${tmpdir()}: ${messageOf(error)}`,
      );
    }
    this.#messages++;
    this.#end += record.length;
    return this.#end - record.length;
  }

  read(seq: number, position: number): Message {
    const { descriptor, start } = this.#segments.findLast((segment) => segment.start <= position) as Segment;
    const bytesAt = (offset: number, length: number): Buffer => {
      const bytes = Buffer.allocUnsafe(length);
      readSync(descriptor, bytes, 0, length, position - start + offset);
      return bytes;
    };
    const lengths = bytesAt(0, 8);
    const split = lengths.readUInt32LE(0);
    const rest = bytesAt(8, split + lengths.readUInt32LE(4));
    return { seq, envelope: JSON.parse(rest.toString("utf8", 0, split)), body: rest.subarray(split) };
  }

  /** Forgets the oldest message. */
  shift(): void {
    this.#messages--;
    (this.#segments.find((segment) => segment.messages > 0) as Segment).messages--;
    while (this.#segments[0]?.messages === 0) closeSync((this.#segments.shift() as Segment).descriptor);
  }

  #writable(): Segment {
    const last = this.#segments.at(-1);
    if (last && last.size < SEGMENT_BYTES) return last;
    const file = join(tmpdir(), `headrace-spill-${randomUUID()}`);
    const segment = { descriptor: openSync(file, "wx+", 0o600), start: this.#end, size: 0, messages: 0 };
    unlinkSync(file);
    this.#segments.push(segment);
    return segment;
  }
}
