/** What Arrow's file layout adds to a stream: a name at each end, and a footer that says where the batches are. */
import { type Field, MetadataVersion, Schema } from "apache-arrow";
import { FileBlock, Footer } from "apache-arrow/ipc/metadata/file";
import { Flatbuffer } from "../format/flatbuffer.ts";
import { writeTrueTypes } from "../format/substitute-types.ts";

export const FILE_MAGIC = "ARROW1";
/** Field numbers from Arrow's File.fbs. */
export const footerFields = { schema: 1, dictionaries: 2, batches: 3 };
/** The size of one entry in the footer's lists, which begins with the message's position. */
export const BLOCK_BYTES = 24;

/** Where a message is in the file. */
export interface Block {
  at: number;
  headerSize: number;
  bodySize: number;
  isDictionary: boolean;
}

/** All that follows the stream's end marker. `fields` are as `tableSchema` returns them. */
export function fileEnding(fields: Field[], metadata: Map<string, string>, blocks: Block[]): Uint8Array {
  const listed = (dictionaries: boolean): FileBlock[] =>
    blocks
      .filter(({ isDictionary }) => isDictionary === dictionaries)
      .map(({ at, headerSize, bodySize }) => new FileBlock(headerSize, bodySize, at));
  const schema = new Schema(fields, metadata);
  const bytes = new Uint8Array(
    Footer.encode(new Footer(schema, MetadataVersion.V5, listed(false), listed(true))),
  );
  const footer = new Flatbuffer(new DataView(bytes.buffer), 0, bytes.length);
  writeTrueTypes(bytes, footer, footer.follow(footer.field(footer.root(), footerFields.schema)), fields);
  const length = Buffer.alloc(4);
  length.writeUInt32LE(bytes.length);
  return Buffer.concat([bytes, length, Buffer.from(FILE_MAGIC)]);
}
