/**
 * Carries a call's request and answer over NATS whatever their size, although a server limits its messages.
 *
 * Text that fits in one message travels as it is. Larger text is compressed and cut into parts:
 * 1. The caller sends each part of its request as a request of its own, with `Hr-Part: ID INDEX COUNT`.
 * 2. The server acknowledges each part but the last, and answers the last.
 * 3. A large answer is its first part, with the same header. The caller asks for the others with `Hr-Fetch: ID INDEX`.
 */
import { randomUUID } from "node:crypto";
import { promisify } from "node:util";
import { gunzip, gzip } from "node:zlib";
import { headers, type Msg, type MsgHdrs, type NatsConnection } from "nats";
import { HeadraceError } from "../../graph/errors.ts";

/** With its headers, a part fits the 1 MiB that a NATS server allows by default. */
export const PART_BYTES = 512 * 2 ** 10;
/** Of one call or record, before it is compressed. */
const MAX_TEXT_BYTES = 256 * 2 ** 20;
/** Room for a message's headers. */
const HEADER_BYTES = 4096;
/** Parts that nobody has added to or fetched for this long are dropped. */
const HOLD_MS = 30_000;
const MAX_HELD_BYTES = 256 * 2 ** 20;

/** Compresses text, and cuts it into parts. */
export async function toParts(text: Uint8Array): Promise<Buffer[]> {
  if (text.length > MAX_TEXT_BYTES)
    throw new HeadraceError(
      "failed",
      `A control message has ${text.length} bytes, and the limit is 256 MiB.`,
    );
  const packed = await promisify(gzip)(text, { level: 1 });
  return Array.from({ length: Math.ceil(packed.length / PART_BYTES) }, (_, index) =>
    packed.subarray(index * PART_BYTES, (index + 1) * PART_BYTES),
  );
}

/** The text that `toParts` was given. It throws if a part is missing. */
export async function fromParts(parts: Uint8Array[]): Promise<string> {
  return (await promisify(gunzip)(Buffer.concat(parts), { maxOutputLength: MAX_TEXT_BYTES })).toString();
}

/** Sends a request, and returns its answer. `timeout` is for each message. */
export async function request(
  connection: NatsConnection,
  subject: string,
  text: string,
  timeout: number,
): Promise<string> {
  const ask = async (data: Uint8Array | undefined, fields?: MsgHdrs): Promise<Msg> => {
    const reply = await connection.request(subject, data, { timeout, headers: fields });
    if (reply.headers?.has("Hr-Missing")) throw new Error("a part of it was lost");
    return reply;
  };
  const bytes = Buffer.from(text);
  let reply: Msg | undefined;
  if (fits(connection, bytes)) reply = await ask(bytes);
  else {
    const [id, parts] = [randomUUID(), await toParts(bytes)];
    for (const [index, part] of parts.entries())
      reply = await ask(part, header("Hr-Part", id, index, parts.length));
  }
  const { id, count } = fieldsOf(reply as Msg, "Hr-Part");
  if (!id) return (reply as Msg).string();
  const parts = [(reply as Msg).data];
  while (parts.length < count) parts.push((await ask(undefined, header("Hr-Fetch", id, parts.length))).data);
  return fromParts(parts);
}

/** The serving side of one connection. */
export class Responder {
  readonly #connection: NatsConnection;
  /** Requests that are coming in, and answers that are being fetched. */
  readonly #held = new Map<string, { parts: Uint8Array[]; expiry: NodeJS.Timeout }>();
  #heldBytes = 0;

  constructor(connection: NatsConnection) {
    this.#connection = connection;
  }

  /** Takes one message. `answer` is called once a request is whole. */
  async take(message: Msg, answer: (text: string) => Promise<string>): Promise<void> {
    if (message.headers?.has("Hr-Fetch")) return this.#givePart(message);
    const text = message.headers?.has("Hr-Part") ? await this.#takePart(message) : message.string();
    if (text === undefined) return;
    const bytes = Buffer.from(await answer(text));
    if (fits(this.#connection, bytes)) return void message.respond(bytes);
    const [id, parts] = [randomUUID(), await toParts(bytes)];
    if (parts.length > 1) this.#hold(id, parts);
    message.respond(parts[0], { headers: header("Hr-Part", id, 0, parts.length) });
  }

  async #takePart(message: Msg): Promise<string | undefined> {
    const { id, index, count } = fieldsOf(message, "Hr-Part");
    const parts = [...this.#release(id), message.data];
    if (parts.length !== index + 1 || this.#heldBytes > MAX_HELD_BYTES) return refuse(message);
    if (parts.length >= count) return fromParts(parts).catch(() => refuse(message));
    this.#hold(id, parts);
    return void message.respond();
  }

  #givePart(message: Msg): void {
    const { id, index } = fieldsOf(message, "Hr-Fetch");
    const parts = this.#release(id);
    if (index + 1 < parts.length) this.#hold(id, parts);
    if (parts[index]) message.respond(parts[index]);
    else refuse(message);
  }

  #hold(id: string, parts: Uint8Array[]): void {
    this.#held.set(id, { parts, expiry: setTimeout(() => this.#release(id), HOLD_MS).unref() });
    this.#heldBytes += parts.length * PART_BYTES;
  }

  #release(id: string): Uint8Array[] {
    const { parts = [], expiry } = this.#held.get(id) ?? {};
    clearTimeout(expiry);
    this.#held.delete(id);
    this.#heldBytes -= parts.length * PART_BYTES;
    return parts;
  }
}

function fits({ info }: NatsConnection, bytes: Uint8Array): boolean {
  return bytes.length + HEADER_BYTES <= (info?.max_payload ?? PART_BYTES);
}

function refuse(message: Msg): undefined {
  message.respond(undefined, { headers: header("Hr-Missing", "part") });
}

function header(name: string, ...values: (string | number)[]): MsgHdrs {
  const fields = headers();
  fields.set(name, values.join(" "));
  return fields;
}

function fieldsOf(message: Msg, name: string): { id: string; index: number; count: number } {
  const [id = "", index, count] = message.headers?.get(name).split(" ") ?? [];
  return { id, index: Number(index), count: Number(count) };
}
