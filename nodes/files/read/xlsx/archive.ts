/** The ZIP archive of a workbook, whose parts are XML files that are parsed as they are decompressed. */
import { TextDecoder } from "node:util";
import { crc32 } from "node:zlib";
import { SaxesParser } from "saxes";
import yauzl from "yauzl";
import { formatBytes } from "../../../../graph/text/quantities.ts";
import { markedEncoding } from "../../../text/decode.ts";
import { badInput, MAX_ROW_LENGTH } from "../options.ts";

/** What to do with the elements of an XML part. The names of elements come without their prefixes. */
export interface XmlHandlers {
  open?(name: string, attributes: Record<string, string>): void;
  /** `text` is what the element holds after its last child, which is all of it for an element with none. */
  close?(name: string, text: string): void;
}

const MAX_PARTS = 100_000;
const MAX_DEPTH = 100;

/** An open workbook file. */
export class Archive {
  readonly #file: string;
  readonly #zip: yauzl.ZipFile;
  /** By path, in lower case. */
  readonly #entries = new Map<string, yauzl.Entry>();

  private constructor(file: string, zip: yauzl.ZipFile) {
    this.#file = file;
    this.#zip = zip;
  }

  /** The caller must `close` it. */
  static async open(file: string): Promise<Archive> {
    const zip = await yauzl.openPromise(file, { autoClose: false }).catch(() => {
      throw badInput(
        file,
        "it is no .xlsx workbook, or is cut short. Save an .xls file, or one with a password, as a plain .xlsx.",
      );
    });
    const archive = new Archive(file, zip);
    try {
      if (zip.entryCount > MAX_PARTS) throw badInput(file, `it has more than ${MAX_PARTS} parts.`);
      for await (const entry of zip.eachEntry()) archive.#entries.set(entry.fileName.toLowerCase(), entry);
      return archive;
    } catch (error) {
      zip.close();
      throw error;
    }
  }

  /** Whether it has a part at this path. */
  has(path: string): boolean {
    return this.#entries.has(path.toLowerCase());
  }

  /** A part's text, in pieces. It throws if the part is larger than `maxBytes` when unpacked, or is damaged. */
  async *text(path: string, maxBytes: number): AsyncGenerator<string> {
    const entry = this.#entries.get(path.toLowerCase());
    if (!entry) throw badInput(this.#file, `it lacks the part ${path}, so it is no whole .xlsx workbook.`);
    // The library fails if a part turns out larger than its stated size.
    if (entry.uncompressedSize > maxBytes)
      throw badInput(this.#file, `its part ${path} is larger than ${formatBytes(maxBytes)}. Save it as CSV.`);
    let decoder: TextDecoder | undefined;
    let checksum = 0;
    for await (const bytes of await this.#zip.openReadStreamPromise(entry)) {
      decoder ??= new TextDecoder(markedEncoding(bytes), { fatal: true });
      checksum = crc32(bytes, checksum);
      yield decoder.decode(bytes, { stream: true });
    }
    if (checksum !== entry.crc32)
      throw badInput(this.#file, `its part ${path} is damaged: the checksum is wrong.`);
  }

  /** Parses a part piece by piece. After the handlers have seen each piece, it yields that piece's length. */
  async *parseInPieces(path: string, maxBytes: number, { open, close }: XmlHandlers): AsyncGenerator<number> {
    const parser = new SaxesParser({ xmlns: false, position: false, fileName: path });
    let text = "";
    let depth = 0;
    let sinceTag = 0;
    const addText = (more: string): void => {
      text += more;
    };
    parser.on("text", addText);
    parser.on("cdata", addText);
    parser.on("opentag", ({ name, attributes }) => {
      if (++depth > MAX_DEPTH)
        throw badInput(this.#file, `its part ${path} is nested more than ${MAX_DEPTH} deep.`);
      [text, sinceTag] = ["", 0];
      open?.(localName(name), attributes);
    });
    parser.on("closetag", ({ name }) => {
      depth--;
      close?.(localName(name), text);
      text = "";
    });
    for await (const piece of this.text(path, maxBytes)) {
      sinceTag += piece.length;
      if (sinceTag > MAX_ROW_LENGTH)
        throw badInput(this.#file, `its part ${path} has a text of over 64 MiB.`);
      parser.write(piece);
      yield piece.length;
    }
    parser.close();
  }

  /** Parses a whole part. */
  async parse(path: string, maxBytes: number, handlers: XmlHandlers): Promise<void> {
    for await (const _ of this.parseInPieces(path, maxBytes, handlers));
  }

  /** Releases the file. */
  close(): void {
    this.#zip.close();
  }
}

/** A name without its namespace prefix. */
export function localName(name: string): string {
  return name.slice(name.indexOf(":") + 1);
}
