/** Reads YAML whose indentation holds tabs or no-break spaces, as editors and web pages leave them, if that is unambiguous. */
import { isDeepStrictEqual } from "node:util";
import { type Document, isScalar, parseDocument, visit } from "yaml";

const TAB_WIDTHS = [2, 4, 8];
/** A line's indentation, any dashes of lists, and a key with the spaces after its colon. */
const LINE_START = /^[\t\p{Zs}]*(?:-\p{Zs}+)*(?:[^\s:#"']+:\p{Zs}+)?/gmu;
const ODD_SPACE = /(?! )\p{Zs}/gu;

export interface Repair {
  text: string;
  /** The first line that was changed. */
  line: number;
  message: string;
}

/** Undefined if the text needs no repair, or if it is not clear what was meant. */
export function repairIndentation(text: string): Repair | undefined {
  const spaced = text.replace(LINE_START, (start) => start.replace(ODD_SPACE, " "));
  const hasTabs = /^\t/m.test(spaced);
  if ((spaced === text && !hasTabs) || readsAsWritten(parse(text))) return undefined;

  // How wide a tab looked to the author is unknown, so every width that gives valid YAML must give the same values.
  const readings = TAB_WIDTHS.map((width) =>
    spaced.replace(/^\t+/gm, (tabs) => " ".repeat(width * tabs.length)),
  )
    .map((candidate) => ({ candidate, value: contentOf(parse(candidate)) }))
    .filter(({ value }) => value !== undefined);
  const [first] = readings;
  if (!first || readings.some(({ value }) => !isDeepStrictEqual(value, first.value))) return undefined;
  const lines = text.split("\n");
  const index = first.candidate.split("\n").findIndex((line, at) => line !== lines[at]);
  const what = lines[index]?.startsWith("\t") ? "is indented with a tab" : "has a no-break or wide space";
  const message = `this line ${what}, which YAML does not allow. It and any like it were read with plain spaces.`;
  return { text: first.candidate, line: index + 1, message };
}

function parse(text: string): Document {
  return parseDocument(text, { schema: "core", prettyErrors: false, uniqueKeys: false, logLevel: "silent" });
}

/** An indentation of no-break spaces can be valid YAML: they then become part of a key. */
function readsAsWritten(document: Document): boolean {
  if (document.errors.length > 0) return false;
  let sound = true;
  visit(document, {
    Pair(_, { key }) {
      if (isScalar(key) && key.type === "PLAIN" && /^-?\p{Zs}/u.test(String(key.value))) sound = false;
    },
  });
  return sound;
}

function contentOf(document: Document): unknown {
  try {
    return document.errors.length === 0 ? document.toJS({ mapAsMap: true }) : undefined;
  } catch {
    // It has too many aliases to write out.
    return undefined;
  }
}
