/** What the sheets of a workbook share: their list, the table of strings, and the number formats of the styles. */
import { posix } from "node:path";
import { badInput } from "../options.ts";
import { type Archive, localName } from "./archive.ts";
import { type NumberFormat, numberFormat } from "./number-formats.ts";

/** A sheet of cells. */
export interface Sheet {
  name: string;
  /** Of its part in the archive. */
  path: string;
  isHidden: boolean;
}

/** All that is needed to read any of a workbook's sheets. */
export interface Workbook {
  archive: Archive;
  sheets: Sheet[];
  strings: string[];
  /** By the number of a cell's style. */
  formats: NumberFormat[];
  /** Dates count from 1904, as in old Macintosh workbooks, and not from 1900. */
  countsFrom1904: boolean;
  /** The program that wrote it asks for every formula to be calculated when it is opened. */
  wantsCalculation: boolean;
}

/** The shared strings are held in memory. */
const MAX_STRINGS_BYTES = 512 * 2 ** 20;
const MAX_PART_BYTES = 64 * 2 ** 20;

/** Reads everything but the sheets' cells. `file` is for messages. */
export async function readWorkbook(archive: Archive, file: string): Promise<Workbook> {
  const main = (await readLinks(archive, "")).find(({ type }) => type === "officeDocument")?.path;
  if (!main?.endsWith(".xml"))
    throw badInput(file, "it is a ZIP archive, but no .xlsx workbook. Save it as one.");
  const links = await readLinks(archive, main);
  const pathOf = (wanted: string) =>
    links.find(({ type, path }) => type === wanted && archive.has(path))?.path;
  const isOn = (flag: string | undefined): boolean => flag === "1" || flag === "true";
  const book = { sheets: [] as Sheet[], countsFrom1904: false, wantsCalculation: false };
  await archive.parse(main, MAX_PART_BYTES, {
    open(element, attributes) {
      if (element === "workbookPr") book.countsFrom1904 ||= isOn(attributes.date1904);
      if (element === "calcPr") book.wantsCalculation = isOn(attributes.fullCalcOnLoad);
      if (element !== "sheet") return;
      const id = Object.entries(attributes).find(([name]) => localName(name) === "id")?.[1];
      const link = links.find((other) => other.id === id && other.type === "worksheet");
      const { name = "", state = "visible" } = attributes;
      if (link) book.sheets.push({ name, path: link.path, isHidden: state !== "visible" });
    },
  });
  const [strings, styles] = [pathOf("sharedStrings"), pathOf("styles")];
  return {
    ...book,
    archive,
    strings: strings ? await readStrings(archive, strings) : [],
    formats: styles ? await readFormats(archive, styles) : [],
  };
}

/** Gathers a string from its runs of formatted text, and leaves out the phonetic guides of Japanese. */
export class RichText {
  #text = "";
  #inGuide = false;

  /** Call it at the start of every element. */
  open(element: string): void {
    if (element === "rPh") this.#inGuide = true;
  }

  /** Call it at the end of every element. */
  close(element: string, text: string): void {
    if (element === "rPh") this.#inGuide = false;
    else if (element === "t" && !this.#inGuide) this.#text += text;
  }

  /** The string so far, after which the next one begins. */
  take(): string {
    const text = this.#text;
    this.#text = "";
    return unescapeText(text);
  }
}

/** Restores the characters that XML cannot hold, which are written as `_x000D_`, and unifies line endings. */
export function unescapeText(text: string): string {
  return text
    .replace(/_x([0-9A-Fa-f]{4})_/g, (_, code: string) => String.fromCharCode(Number.parseInt(code, 16)))
    .replace(/\r\n?/g, "\n");
}

/** The parts that a part refers to. The archive's own links are those of the path "". */
async function readLinks(archive: Archive, part: string) {
  const folder = posix.dirname(part);
  const list = posix.join(folder, "_rels", `${posix.basename(part)}.rels`);
  const links: { id: string | undefined; type: string; path: string }[] = [];
  if (!archive.has(list)) return links;
  await archive.parse(list, MAX_PART_BYTES, {
    open(_, { Id: id, Type: type, Target: target }) {
      if (type && target)
        links.push({ id, type: posix.basename(type), path: posix.resolve("/", folder, target).slice(1) });
    },
  });
  return links;
}

async function readStrings(archive: Archive, path: string): Promise<string[]> {
  const strings: string[] = [];
  const rich = new RichText();
  await archive.parse(path, MAX_STRINGS_BYTES, {
    open: (element) => rich.open(element),
    close: (element, text) => (element === "si" ? strings.push(rich.take()) : rich.close(element, text)),
  });
  return strings;
}

async function readFormats(archive: Archive, path: string): Promise<NumberFormat[]> {
  const codes = new Map<number, string | undefined>();
  const ids: number[] = [];
  // The same elements also describe named styles and conditional formats, in other lists.
  let list: string | undefined;
  await archive.parse(path, MAX_PART_BYTES, {
    open(element, { numFmtId = "0", formatCode }) {
      if (element === "numFmts" || element === "cellXfs") list = element;
      else if (element === "numFmt" && list === "numFmts") codes.set(Number(numFmtId), formatCode);
      else if (element === "xf" && list === "cellXfs") ids.push(Number(numFmtId));
    },
    close(element) {
      if (element === list) list = undefined;
    },
  });
  const formats = new Map([...new Set(ids)].map((id) => [id, numberFormat(id, codes.get(id))]));
  return ids.map((id) => formats.get(id) as NumberFormat);
}
