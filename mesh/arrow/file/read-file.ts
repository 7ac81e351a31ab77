/** Finds the schema and the batches of an Arrow file or stream on disk, and reads one message at a time. */
import type { FileHandle } from "node:fs/promises";
import { MessageHeader } from "apache-arrow";
import { Flatbuffer, messageFields } from "../format/flatbuffer.ts";
import { checkBuffers, type Frame, type Located, marker, prefixSize, readFrame } from "../format/frames.ts";
import { decodeSchema, type KnownSchema } from "../read/schema.ts";
import { maxStreamSize, padded } from "../write/stream.ts";
import { BLOCK_BYTES, FILE_MAGIC, footerFields } from "./footer.ts";

/** Arrow data on disk, in either layout. */
export interface ArrowFile {
  schema: KnownSchema;
  /** Each dictionary comes before the batches that use it. */
  messages(): AsyncGenerator<[Located, Frame]>;
}

/** A message's header with its prefix, and where its body begins in the file. */
interface Header {
  bytes: Uint8Array;
  end: number;
}

/** Throws if the file is no Arrow data, or is cut short. */
export async function openArrowFile(handle: FileHandle): Promise<ArrowFile> {
  const file = new Reader(handle, (await handle.stat()).size);
  const start = (await file.read(0, Math.min(file.size, FILE_MAGIC.length))).toString("latin1");
  if (start.startsWith("FEA1"))
    throw new Error("it is Feather version 1. Save it as version 2, which is pyarrow's default.");
  return start === FILE_MAGIC ? openFileLayout(file) : openStreamLayout(file);
}

async function openStreamLayout(file: Reader): Promise<ArrowFile> {
  // A stream that is cut between two batches would otherwise pass for a whole one.
  const ended = file.size >= 2 * prefixSize && (await file.read(file.size - 4, 4)).readInt32LE() === 0;
  const first = ended ? await file.headerAt(0) : undefined;
  if (!first) throw cutShort();
  const header = new Flatbuffer(new DataView(first.bytes.buffer), prefixSize, first.bytes.length);
  if (header.byte(header.field(header.root(), messageFields.type)) !== MessageHeader.Schema) throw cutShort();
  return {
    schema: decodeSchema(first.bytes),
    async *messages() {
      let at = first.end;
      for (let next = await file.headerAt(at); next; next = await file.headerAt(at)) {
        const message = await file.message(next);
        at = next.end + message[1].bodySize;
        yield message;
      }
      if (file.size - at > prefixSize) throw new Error("it has more data after its end marker.");
    },
  };
}

async function openFileLayout(file: Reader): Promise<ArrowFile> {
  const tailAt = file.size - 4 - FILE_MAGIC.length;
  const tail = await file.read(tailAt, 4 + FILE_MAGIC.length);
  if (tail.toString("latin1", 4) !== FILE_MAGIC) throw cutShort();
  const bytes = await file.read(tailAt - tail.readUInt32LE(), tail.readUInt32LE());
  const footer = new Flatbuffer(new DataView(bytes.buffer), 0, bytes.length);
  const positions = [footerFields.dictionaries, footerFields.batches].flatMap((field) => {
    const first = footer.vector(footer.root(), field, BLOCK_BYTES);
    return Array.from({ length: footer.count(first) }, (_, index) =>
      footer.size(first + BLOCK_BYTES * index),
    );
  });
  return {
    schema: decodeSchema(
      asSchemaMessage(bytes, footer.follow(footer.field(footer.root(), footerFields.schema))),
    ),
    async *messages() {
      for (const at of positions) {
        const header = await file.headerAt(at);
        if (!header) throw new Error(`its footer names a batch at byte ${at}, where there is none.`);
        yield await file.message(header);
      }
    },
  };
}

/**
 * Some writers put the schema only in the footer. A flatbuffer's offsets are relative, so the footer serves as a schema
 * message once a message table that points to its schema stands in front of it.
 */
function asSchemaMessage(footer: Uint8Array, schemaAt: number): Uint8Array {
  const [slotsAt, tableAt, footerAt] = [12, 24, 40];
  const [headerSlot, typeSlot] = [4, 8];
  const message = Buffer.from(new ArrayBuffer(footerAt + padded(footer.length)));
  message.writeUInt32LE(tableAt - prefixSize, prefixSize);
  // The size of this list, the size of the table, and where the table has its version, its type and its header.
  for (const [index, slot] of [10, 12, 0, typeSlot, headerSlot].entries())
    message.writeUInt16LE(slot, slotsAt + 2 * index);
  message.writeInt32LE(tableAt - slotsAt, tableAt);
  message.writeUInt32LE(footerAt + schemaAt - (tableAt + headerSlot), tableAt + headerSlot);
  message.writeUInt8(MessageHeader.Schema, tableAt + typeSlot);
  message.set(footer, footerAt);
  return message;
}

class Reader {
  readonly size: number;
  readonly #handle: FileHandle;

  constructor(handle: FileHandle, size: number) {
    this.#handle = handle;
    this.size = size;
  }

  /** The result begins its own memory, with `before` bytes left free and padding after it. */
  async read(at: number, length: number, before = 0, after = 0): Promise<Buffer> {
    if (at < 0 || at + length > this.size) throw cutShort();
    if (before + length > maxStreamSize)
      throw new Error("a batch has 2 GiB or more. Save it in smaller batches.");
    const bytes = Buffer.from(new ArrayBuffer(before + length + after));
    const { bytesRead } = await this.#handle.read(bytes, before, length, at);
    if (bytesRead < length) throw cutShort();
    return bytes;
  }

  /** Undefined at an end marker. */
  async headerAt(at: number): Promise<Header | undefined> {
    // Before Arrow 0.15, a message began with its length, and had no marker.
    const lengthAt = (await this.read(at, 4)).readInt32LE() === marker ? at + 4 : at;
    const length = (await this.read(lengthAt, 4)).readUInt32LE();
    if (length === 0) return undefined;
    return {
      bytes: await this.read(lengthAt + 4, length, prefixSize, padded(length) - length),
      end: lengthAt + 4 + length,
    };
  }

  async message({ bytes: header, end }: Header): Promise<[Located, Frame]> {
    const { bodySize } = readFrame(new DataView(header.buffer), 0, header.length);
    const bytes = await this.read(end, bodySize, header.length);
    bytes.set(header);
    const view = new DataView(bytes.buffer);
    const frame = readFrame(view, 0, header.length);
    checkBuffers(view, frame);
    return [{ bytes, view }, frame];
  }
}

function cutShort(): Error {
  return new Error("it does not end as Arrow data does. Was it cut short, or has it another format?");
}
