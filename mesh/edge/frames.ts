/** Frames of text fields and a body, as direct links and the gateway carry them. docs/internals/gateway.md describes them. */
import { isUtf8 } from "node:buffer";
import type { Socket } from "node:net";
import { HeadraceError } from "../../graph/errors.ts";
import { MAX_MESSAGE_BYTES } from "./protocol.ts";

/** What a binding writes first, on each connection to the gateway. */
export const MAGIC = Buffer.from("HEADRACE");

const PREFIX_BYTES = 8;
const MAX_HEAD_BYTES = 2 ** 20;
/** Below this, a copy costs less than a second buffer in the write. */
const COPY_BYTES = 16 * 2 ** 10;
const NO_BYTES = Buffer.alloc(0);

export interface Frame {
  /** The frame's text fields. The first is its name. */
  fields: string[];
  body?: Uint8Array;
}

const padded = (size: number): number => Math.ceil(size / 8) * 8;

/** A frame whose fields are joined already, each ended by a NUL. */
export interface JoinedFrame {
  head: string;
  body?: Uint8Array;
}

export function writeFrame(socket: Socket, frame: Frame): void {
  const { body = NO_BYTES } = frame;
  const together = body.length <= COPY_BYTES;
  socket.write(bytesOf([frame], together, false));
  if (!together) socket.write(body);
}

/** Writes them in one piece. */
export function writeFrames(socket: Socket, frames: (Frame | JoinedFrame)[]): void {
  socket.write(bytesOf(frames, true, false));
}

/** A frame whose body is other frames, each padded to 8 bytes. */
export function parcel(name: string, frames: Frame[]): Frame {
  return { fields: [name], body: bytesOf(frames, true, true) };
}

function bytesOf(frames: (Frame | JoinedFrame)[], withBodies: boolean, aligned: boolean): Buffer {
  const heads = frames.map((frame) => ("head" in frame ? frame.head : headOf(frame.fields)));
  const startAfter = (end: number): number => (aligned ? padded(end) : end);
  const sizeOf = (index: number): number =>
    frameBytes(
      Buffer.byteLength(heads[index] as string),
      withBodies ? (frames[index]?.body?.length ?? 0) : 0,
    );
  const bytes = Buffer.allocUnsafe(frames.reduce((sum, _, index) => startAfter(sum) + sizeOf(index), 0));
  if (aligned) bytes.fill(0);
  let at = 0;
  for (const [index, { body = NO_BYTES }] of frames.entries())
    at = putFrame(bytes, startAfter(at), heads[index] as string, body, withBodies);
  return bytes;
}

export function frameBytes(headBytes: number, bodyBytes: number): number {
  return PREFIX_BYTES + padded(headBytes) + bodyBytes;
}

/** Writes a frame into `bytes`, and returns where it ends. `head` is its fields, each ended by a NUL. */
export function putFrame(
  bytes: Buffer,
  at: number,
  head: string,
  body: Uint8Array,
  withBody: boolean,
): number {
  const headBytes = bytes.write(head, at + PREFIX_BYTES);
  bytes.writeUInt32LE(headBytes, at);
  bytes.writeUInt32LE(body.length, at + 4);
  const bodyAt = at + frameBytes(headBytes, 0);
  for (let gap = at + PREFIX_BYTES + headBytes; gap < bodyAt; gap++) bytes[gap] = 0;
  if (!withBody) return bodyAt;
  bytes.set(body, bodyAt);
  return bodyAt + body.length;
}

function headOf(fields: string[]): string {
  let head = "";
  for (const field of fields) head += `${field.includes("\0") ? field.replaceAll("\0", "\uFFFD") : field}\0`;
  return head;
}

/** Takes a connection's bytes in pieces of any size. After an error it must not be used again. */
export class FrameReader {
  /**
   * Until this is set, frames may have no body, so that a caller who has not shown the secret cannot make it
   * allocate memory.
   */
  trusted = false;
  readonly #onFrame: (frame: Required<Frame>) => void;
  #stage: "magic" | "prefix" | "head" | "body" = "magic";
  #size = MAGIC.length;
  #part: Buffer | undefined;
  #filled = 0;
  #headBytes = 0;
  #bodyBytes = 0;
  #fields: string[] = [];

  constructor(onFrame: (frame: Required<Frame>) => void) {
    this.#onFrame = onFrame;
  }

  /** For a direct link, which has no greeting. */
  static forLink(onFrame: (frame: Required<Frame>) => void): FrameReader {
    const reader = new FrameReader(onFrame);
    [reader.trusted, reader.#stage, reader.#size] = [true, "prefix", PREFIX_BYTES];
    return reader;
  }

  /** Like `push`, but returns false if the bytes are no frames. */
  tryPush(bytes: Buffer): boolean {
    try {
      this.push(bytes);
      return true;
    } catch (error) {
      if (error instanceof HeadraceError && error.code === "invalid") return false;
      throw error;
    }
  }

  /** Bodies may be views on `bytes`, so those must not change afterwards. */
  push(bytes: Buffer): void {
    for (let at = 0; ; ) {
      const size = this.#size;
      // A part that is whole is read where it lies. Arrays are laid over a body, so that must also be aligned.
      const isAligned = this.#stage !== "body" || (bytes.byteOffset + at) % 8 === 0;
      if (!this.#part && isAligned && at + size <= bytes.length) {
        this.#size = this.#advance(bytes, at);
        at += size;
        continue;
      }
      if (at === bytes.length && size > 0) return;
      this.#part ??= Buffer.allocUnsafe(size);
      const copied = bytes.copy(this.#part, this.#filled, at);
      at += copied;
      this.#filled += copied;
      if (this.#filled < size) return;
      const part = this.#part;
      [this.#part, this.#filled] = [undefined, 0];
      this.#size = this.#advance(part, 0);
    }
  }

  /** Takes a whole part, and returns the size of the next. */
  #advance(part: Buffer, at: number): number {
    switch (this.#stage) {
      case "magic":
        if (!part.subarray(at, at + MAGIC.length).equals(MAGIC))
          throw malformed(`it does not begin with "${MAGIC}"`);
        this.#stage = "prefix";
        return PREFIX_BYTES;
      case "prefix":
        this.#readPrefix(part, at);
        this.#stage = "head";
        return padded(this.#headBytes);
      case "head":
        this.#fields = fieldsOf(part, at, at + this.#headBytes);
        this.#stage = "body";
        return this.#bodyBytes;
      case "body":
        this.#stage = "prefix";
        this.#onFrame({ fields: this.#fields, body: part.subarray(at, at + this.#bodyBytes) });
        return PREFIX_BYTES;
    }
  }

  #readPrefix(bytes: Buffer, at: number): void {
    this.#headBytes = bytes.readUInt32LE(at);
    this.#bodyBytes = bytes.readUInt32LE(at + 4);
    if (this.#headBytes > MAX_HEAD_BYTES)
      throw malformed(`a head has ${this.#headBytes} bytes, and the limit is 1 MiB`);
    if (this.#bodyBytes > 0 && !this.trusted) throw malformed('a body comes before "hello"');
    if (this.#bodyBytes > MAX_MESSAGE_BYTES)
      throw malformed(`a body has ${this.#bodyBytes} bytes, and the limit is 512 MiB`);
  }
}

/** Text that is not UTF-8 is the mistake of a node's author, so its frame is refused by itself, under this name. */
export const NOT_TEXT = "";

function fieldsOf(bytes: Buffer, start: number, end: number): string[] {
  if (end === start || bytes[end - 1] !== 0) throw malformed("a head does not end with a NUL");
  const text = bytes.toString("utf8", start, end - 1);
  const fields = text.split("\0");
  return text.includes("\uFFFD") && !isUtf8(bytes.subarray(start, end)) ? [NOT_TEXT, ...fields] : fields;
}

export function malformed(cause: string): HeadraceError {
  return new HeadraceError("invalid", `The connection does not follow the gateway protocol: ${cause}.`);
}
