/** The framing of the gateway protocol, which docs/internals/gateway.md describes. */
import { isUtf8 } from "node:buffer";
import type { Socket } from "node:net";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { MAX_MESSAGE_BYTES } from "../../mesh/edge/protocol.ts";

const GATEWAY_PROTOCOL = 1;
/** What a binding writes first, on each connection. */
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

export function refusal(error: unknown): Frame {
  return { fields: ["refused", error instanceof HeadraceError ? error.code : "failed", messageOf(error)] };
}

export function writeFrame(socket: Socket, frame: Frame): void {
  const { body = NO_BYTES } = frame;
  const together = body.length <= COPY_BYTES;
  socket.write(bytesOf([frame], together));
  if (!together) socket.write(body);
}

/** A frame whose body is other frames, each padded to 8 bytes. */
export function parcel(name: string, frames: Frame[]): Frame {
  return { fields: [name], body: bytesOf(frames, true) };
}

function bytesOf(frames: Frame[], withBodies: boolean): Buffer {
  const heads = frames.map(({ fields }) => headOf(fields));
  const sizeOf = (index: number): number =>
    PREFIX_BYTES +
    padded(Buffer.byteLength(heads[index] as string)) +
    (withBodies ? (frames[index]?.body?.length ?? 0) : 0);
  const bytes = Buffer.allocUnsafe(frames.reduce((size, _, index) => padded(size) + sizeOf(index), 0)).fill(
    0,
  );
  let at = 0;
  for (const [index, { body = NO_BYTES }] of frames.entries()) {
    const headBytes = bytes.write(heads[index] as string, at + PREFIX_BYTES);
    bytes.writeUInt32LE(headBytes, at);
    bytes.writeUInt32LE(body.length, at + 4);
    at += PREFIX_BYTES + padded(headBytes);
    if (withBodies) bytes.set(body, at);
    at += padded(body.length);
  }
  return bytes;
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

  push(bytes: Buffer): void {
    for (let at = 0; ; ) {
      const size = this.#size;
      // A body is kept, so it needs memory of its own. The other parts are read where they lie, if they are whole.
      if (!this.#part && this.#stage !== "body" && at + size <= bytes.length) {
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
        this.#onFrame({ fields: this.#fields, body: part });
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

function malformed(cause: string): HeadraceError {
  return new HeadraceError("invalid", `The connection does not follow the gateway protocol: ${cause}.`);
}

/** Throws unless the frame is a `hello` in this version of the protocol. */
export function readHello({ fields }: Frame): { secret: string; pid: number } {
  const [name, version, secret = "", pid = ""] = fields;
  if (name !== "hello") throw malformed('it does not begin with "hello"');
  if (version !== String(GATEWAY_PROTOCOL)) {
    throw new HeadraceError(
      "invalid",
      `This node speaks version ${version} of the gateway protocol, and its daemon version ${GATEWAY_PROTOCOL}. Build it with the binding from the daemon's release of Headrace.`,
    );
  }
  if (!/^[1-9]\d{0,8}$/.test(pid)) throw malformed('"hello" has no process id');
  return { secret, pid: Number(pid) };
}
