/** Cuts streamed JSON into the text of each record, and leaves the parsing to its caller. */
import { quote } from "../../../../graph/problems.ts";
import { badInput, MAX_ROW_LENGTH } from "../options.ts";

/** The text of one record, and the line on which it begins. */
export interface Piece {
  text: string;
  line: number;
}

/** Takes a text in chunks, and returns the records that each completes. */
export interface Cutter {
  push(text: string): Piece[];
  end(): Piece[];
}

function checkLength(file: string, { text, line }: Piece): void {
  if (text.length <= MAX_ROW_LENGTH) return;
  throw badInput(
    `${file}:${line}`,
    "this record is over 64 MiB. Put the records in an array at the top, or one on each line.",
  );
}

/** Each line that is not blank is a record. */
export function lineCutter(file: string): Cutter {
  let rest = "";
  let line = 1;
  const push = (chunk: string): Piece[] => {
    const texts = chunk.split("\n");
    texts[0] = rest + texts[0];
    rest = texts.pop() as string;
    const pieces = texts.map((text) => ({ text: text.trim(), line: line++ }));
    checkLength(file, { text: rest, line });
    return pieces.filter(({ text }) => text !== "");
  };
  return { push, end: () => push("\n") };
}

/** The items of the array at the top or, if there is none, the values that follow each other there. */
export class ValueCutter implements Cutter {
  readonly #file: string;
  #expects: "start" | "item" | "comma" | "value" | "nothing" = "start";
  #piece: Piece | undefined;
  #line = 1;
  #depth = 0;
  #quoted = false;
  #escaped = false;

  constructor(file: string) {
    this.#file = file;
  }

  push(chunk: string): Piece[] {
    const pieces: Piece[] = [];
    let from = 0;
    for (let at = 0; at < chunk.length; at++) {
      const character = chunk[at] as string;
      if (this.#piece && this.#depth === 0 && !this.#quoted && " \t\n,]{".includes(character)) {
        pieces.push({ text: this.#piece.text + chunk.slice(from, at), line: this.#piece.line });
        this.#piece = undefined;
      }
      if (!this.#piece && this.#begins(character, chunk, at)) {
        this.#piece = { text: "", line: this.#line };
        from = at;
      }
      if (this.#piece) this.#follow(character);
      if (character === "\n") this.#line++;
    }
    if (this.#piece) {
      this.#piece.text += chunk.slice(from);
      checkLength(this.#file, this.#piece);
    }
    return pieces;
  }

  end(): Piece[] {
    const pieces = this.push(" ");
    if (!this.#piece && (this.#expects === "value" || this.#expects === "nothing")) return pieces;
    const problem = this.#expects === "start" ? "the file is empty" : "a bracket or quote is never closed";
    throw badInput(`${this.#file}:${this.#piece?.line ?? this.#line}`, `${problem}. Was it cut short?`);
  }

  /** Takes a character between records, and tells whether one begins with it. */
  #begins(character: string, chunk: string, at: number): boolean {
    if (" \t\n".includes(character)) return false;
    const expects = this.#expects;
    if (expects === "start" && character === "[") this.#expects = "item";
    else if (expects === "comma" && character === ",") this.#expects = "item";
    // A comma after the last item is not JSON, but people type it, and it leaves no doubt.
    else if ((expects === "comma" || expects === "item") && character === "]") this.#expects = "nothing";
    else if (expects === "comma" || expects === "nothing" || ",]}".includes(character)) {
      throw badInput(
        `${this.#file}:${this.#line}`,
        `JSON does not allow ${quote(chunk.slice(at, at + 20))} here. Look for a missing or extra comma, or set format: jsonl.`,
      );
    } else {
      this.#expects = expects === "start" || expects === "value" ? "value" : "comma";
      return true;
    }
    return false;
  }

  #follow(character: string): void {
    if (this.#escaped) this.#escaped = false;
    else if (character === '"') this.#quoted = !this.#quoted;
    else if (this.#quoted) this.#escaped = character === "\\";
    else if (character === "{" || character === "[") this.#depth++;
    else if (character === "}" || character === "]") this.#depth--;
  }
}
