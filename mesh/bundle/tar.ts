/**
 * Entries as tar blocks, and back. Only `tar`'s header codecs are used: its packer records times and
 * hard links, and its unpacker repairs or skips what a bundle must be refused for.
 */

import { Header, Pax } from "tar";
import { quote } from "../../graph/problems.ts";
import { BLOCK_BYTES, type Entry, FORMAT, paddingAfter } from "./format.ts";

const TYPES = { folder: "Directory", file: "File", link: "SymbolicLink" } as const;
/** Room for a path and a link's target, each as long as a system allows. */
const MAX_PAX_BYTES = 16 * 1024;

export function archiveStart(): Buffer {
  return new Pax({ comment: FORMAT }, true).encode();
}

export function archiveEnd(): Buffer {
  return Buffer.alloc(2 * BLOCK_BYTES);
}

export function headerOf(entry: Entry): Buffer {
  const { path } = entry;
  const linkpath = entry.kind === "link" ? entry.target : undefined;
  const block = Buffer.alloc(BLOCK_BYTES);
  const needsPax = new Header({
    type: TYPES[entry.kind],
    path,
    linkpath,
    size: entry.kind === "file" ? entry.size : 0,
    mode: entry.kind === "file" && !entry.executable ? 0o644 : 0o755,
    mtime: new Date(0),
  }).encode(block);
  return needsPax ? Buffer.concat([new Pax({ path, linkpath }).encode(), block]) : block;
}

/** Reads an archive strictly. The body of each file must be read before the next entry is asked for. */
export class ArchiveReader {
  readonly #chunks: AsyncIterator<Buffer>;
  #buffered: Buffer = Buffer.alloc(0);

  constructor(chunks: AsyncIterable<Buffer>) {
    this.#chunks = chunks[Symbol.asyncIterator]();
  }

  async *entries(): AsyncGenerator<Entry> {
    const opening = await this.#header();
    const format = opening.type === "GlobalExtendedHeader" ? (await this.#pax(opening)).comment : undefined;
    if (format !== FORMAT) {
      const found = format === undefined ? "not stated" : quote(format);
      throw new Error(
        `its format is ${found}, and this version reads "${FORMAT}". Run the same Headrace everywhere.`,
      );
    }
    for (let header = await this.#header(); !header.nullBlock; header = await this.#header()) {
      if (header.type !== "ExtendedHeader") yield entryOf(header);
      else {
        const pax = await this.#pax(header);
        yield entryOf(await this.#header(), pax);
      }
    }
    const ended = (await this.#header()).nullBlock && this.#buffered.length === 0;
    if (!ended || !(await this.#chunks.next()).done) throw new Error("it has data after its end.");
  }

  async *body(size: number): AsyncGenerator<Buffer> {
    yield* this.#take(size);
    await joined(this.#take(paddingAfter(size)));
  }

  async #header(): Promise<Header> {
    const header = new Header(await joined(this.#take(BLOCK_BYTES)));
    if (!header.cksumValid && !header.nullBlock) throw new Error("it has a damaged header.");
    return header;
  }

  async #pax({ size = 0 }: Header): Promise<Pax> {
    if (size > MAX_PAX_BYTES) throw new Error("it has an oversized header.");
    return Pax.parse((await joined(this.body(size))).toString());
  }

  async *#take(size: number): AsyncGenerator<Buffer> {
    for (let left = size; left > 0; ) {
      if (this.#buffered.length === 0) {
        const next = await this.#chunks.next();
        if (next.done) throw new Error("it is cut short.");
        this.#buffered = next.value;
      }
      const piece = this.#buffered.subarray(0, left);
      this.#buffered = this.#buffered.subarray(piece.length);
      left -= piece.length;
      yield piece;
    }
  }
}

function entryOf(header: Header, pax?: Pax): Entry {
  const { type, size = 0, mode = 0 } = header;
  const path = pax?.path ?? header.path ?? "";
  if (type === TYPES.file) return { kind: "file", path, size, executable: (mode & 0o111) !== 0 };
  if (type === TYPES.folder) return { kind: "folder", path: path.replace(/\/$/, "") };
  if (type === TYPES.link) return { kind: "link", path, target: pax?.linkpath ?? header.linkpath ?? "" };
  throw new Error(`${quote(path)} is of type ${type}, not a file, folder or symbolic link.`);
}

async function joined(chunks: AsyncIterable<Buffer>): Promise<Buffer> {
  const pieces: Buffer[] = [];
  for await (const chunk of chunks) pieces.push(chunk);
  return Buffer.concat(pieces);
}
