/** The framing of the gateway protocol, which docs/gateway.md describes. */
import { isUtf8 } from "node:buffer";
import type { Socket } from "node:net";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { MAX_MESSAGE_BYTES } from "../../mesh/edge/protocol.ts";

export const GATEWAY_PROTOCOL = 1;
/** What a binding writes first, on each connection. */
export const MAGIC = Buffer.from("HEADRACE");

const PREFIX_BYTES = 8;
const MAX_HEAD_BYTES = 2 ** 20;
/** Below this, a copy costs less than a second buffer in the write. */
const COPY_BYTES = 16 * 2 ** 10;
const NO_BYTES = Buffer.alloc(0);

export interface Frame {
  /** The first is its name. */
  fields: string[];
  body?: Uint8Array;
}

const padded = (size: number): number => Math.ceil(size / 8) * 8;

export function refusal(error: unknown): Frame {
  return { fields: ["refused", error instanceof HeadraceError ? error.code : "failed", messageOf(error)] };
}

export function writeFrame(socket: Socket, { fields, body = NO_BYTES }: Frame): void {
  let head = "";
  for (const field of fields) head += `${field.includes("\0") ? field.replaceAll("\0", "\uFFFD") : field}\0`;
  const headBytes = Buffer.byteLength(head);
  const bodyAt = PREFIX_BYTES + padded(headBytes);
  const together = body.length <= COPY_BYTES;
  const bytes = Buffer.allocUnsafe(bodyAt + (together ? body.length : 0));
  bytes.writeUInt32LE(headBytes, 0);
  bytes.writeUInt32LE(body.length, 4);
  bytes.writeDoubleLE(0, bodyAt - 8);
  bytes.write(head, PREFIX_BYTES);
  if (together) bytes.set(body, bodyAt);
  socket.write(bytes);
  if (!together) socket.write(body);
}

/** Takes a connection's bytes in pieces of any size. After an error it must not be used again. */
export class FrameReader {
  /** Nobody makes it set memory aside for a body before they have shown their secret. */
  trusted = false;
  readonly #onFrame: (frame: Required<Frame>) => void;
  #stage: "magic" | "prefix" | "head" | "body" = "magic";
  #part = Buffer.allocUnsafe(MAGIC.length);
  #filled = 0;
  #headBytes = 0;
  #bodyBytes = 0;
  #fields: string[] = [];

  constructor(onFrame: (frame: Required<Frame>) => void) {
    this.#onFrame = onFrame;
  }

  push(bytes: Buffer): void {
    for (let at = 0; ; ) {
      const copied = bytes.copy(this.#part, this.#filled, at);
      at += copied;
      this.#filled += copied;
      if (this.#filled < this.#part.length) return;
      this.#part = Buffer.allocUnsafe(this.#advance(this.#part));
      this.#filled = 0;
    }
  }

  /** Takes a whole part, and returns the size of the next. */
  #advance(part: Buffer): number {
    switch (this.#stage) {
      case "magic":
        if (!part.equals(MAGIC)) throw malformed(`it does not begin with "${MAGIC}"`);
        this.#stage = "prefix";
        return PREFIX_BYTES;
      case "prefix":
        this.#readPrefix(part);
        this.#stage = "head";
        return padded(this.#headBytes);
      case "head":
        this.#fields = fieldsOf(part.subarray(0, this.#headBytes));
        this.#stage = "body";
        return this.#bodyBytes;
      case "body":
        this.#stage = "prefix";
        this.#onFrame({ fields: this.#fields, body: part });
        return PREFIX_BYTES;
    }
  }

  #readPrefix(prefix: Buffer): void {
    this.#headBytes = prefix.readUInt32LE(0);
    this.#bodyBytes = prefix.readUInt32LE(4);
    if (this.#headBytes > MAX_HEAD_BYTES)
      throw malformed(`a head has ${this.#headBytes} bytes, and the limit is 1 MiB`);
    if (this.#bodyBytes > 0 && !this.trusted) throw malformed('a body comes before "hello"');
    if (this.#bodyBytes > MAX_MESSAGE_BYTES)
      throw malformed(`a body has ${this.#bodyBytes} bytes, and the limit is 512 MiB`);
  }
}

/** Text that is not UTF-8 is the mistake of a node's author, so it gives a frame that can be refused by itself. */
export const NOT_TEXT = "";

function fieldsOf(head: Buffer): string[] {
  if (head.at(-1) !== 0) throw malformed("a head does not end with a NUL");
  return isUtf8(head) ? head.toString("utf8", 0, head.length - 1).split("\0") : [NOT_TEXT];
}

function malformed(cause: string): HeadraceError {
  return new HeadraceError("invalid", `The connection does not follow the gateway protocol: ${cause}.`);
}

/** Throws unless the frame is a greeting in this version. */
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
