/** What can be wrong with a dataflow, and how it is shown. */
import { HeadraceError } from "./errors.ts";

export type Path = readonly (string | number)[];

/** A fault at a path in a document or a graph. The message makes sense without the path. */
export interface Issue {
  path: Path;
  message: string;
  /** The fault is in the last key of the path, not in its value. */
  inKey?: boolean;
}

/** A fault at a place in a file. Lines and columns count from 1; a fault of the whole file has neither. */
export interface Problem {
  file: string;
  line?: number;
  column?: number;
  message: string;
}

/** Nobody reads further than this, and looking for suggestions takes time. */
export const maxProblems = 100;

export class InvalidGraphError extends HeadraceError {
  override readonly name = "InvalidGraphError";
  readonly problems: Problem[];

  constructor(problems: Problem[]) {
    const shown = problems.slice(0, maxProblems);
    const next = problems[maxProblems];
    if (next) shown.push({ file: next.file, message: `has more problems than these ${maxProblems}.` });
    super("invalid", shown.map(formatProblem).join("\n"));
    this.problems = shown;
  }
}

export function formatProblem({ file, line, column, message }: Problem): string {
  const place = [file, line, column].filter((part) => part !== undefined).join(":");
  return escapeUnprintable(`${place}  ${message}`);
}

/** Characters that break a line, steer a terminal, reorder text or have no UTF-8 form. */
export const unprintable = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/u;

/** Users' text as it appears in a message: quoted, short, on one line, and with odd spaces made visible. */
export function quote(text: string): string {
  const quoted = JSON.stringify(text.length > 140 ? `${text.slice(0, 60)}...` : text);
  return escapeUnprintable(quoted).replace(/(?! )[\p{Zs}\u200b\ufeff]/gu, escapeCharacter);
}

export function escapeUnprintable(text: string): string {
  return text.replace(new RegExp(unprintable, "gu"), escapeCharacter);
}

function escapeCharacter(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
}
