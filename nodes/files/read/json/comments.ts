/** Removes what people type into JSON although it is not allowed there, and which leaves no doubt. */

/** A string that is never closed is matched too, so that nothing within it is removed. */
const STRING = String.raw`"[^"\\]*(?:\\.[^"\\]*)*"?`;
const TRAILING_COMMA = new RegExp(String.raw`${STRING}|,(?<![[{,]\s*,)(?=\s*(?:[\]}]|$))`, "gs");
const COMMENT = new RegExp(String.raw`${STRING}|//.*|/\*.*?\*/`, "gs");
/** No line of JSON begins with any of these, since a string cannot span lines. */
const COMMENT_LINE = /^[ \t]*(?:#|```).*/;
/** A longer line was written by a program. It is passed on as it is, so that it need not be held. */
const MAX_LINE_LENGTH = 2 ** 16;

const keepStrings = (match: string): string => (match.startsWith('"') ? match : " ");

/** A record's text without the commas after last items, and after the record itself. */
export function withoutTrailingCommas(text: string): string {
  return text.replace(TRAILING_COMMA, keepStrings);
}

/** Passes on a text without its comments and Markdown fences. A comment must end on the line where it begins. */
export async function* withoutComments(chunks: AsyncIterable<string>): AsyncGenerator<string> {
  let rest = "";
  let inLongLine = false;
  for await (const chunk of chunks) {
    const text = rest + chunk;
    const start: number = inLongLine ? text.indexOf("\n") + 1 : 0;
    const end = text.lastIndexOf("\n") + 1;
    inLongLine = (inLongLine && end === 0) || text.length - end > MAX_LINE_LENGTH;
    rest = inLongLine ? "" : text.slice(end);
    yield text.slice(0, start) + stripLines(text.slice(start, end)) + (inLongLine ? text.slice(end) : "");
  }
  yield stripLines(rest);
}

function stripLines(text: string): string {
  // Most texts have no comment, and the slashes of their URLs follow a colon.
  if (!/(?<!:)\/\/|\/\*|^[ \t]*[#`]/m.test(text)) return text;
  const strip = (line: string) => line.replace(COMMENT_LINE, "").replace(COMMENT, keepStrings);
  return text.split("\n").map(strip).join("\n");
}
