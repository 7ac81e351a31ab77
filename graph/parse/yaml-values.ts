/** Finds values that are valid YAML, but probably not what their author meant. They are read as YAML says, with a warning. */
import { type Document, isPair, isScalar, type Scalar, visit } from "yaml";
import { maxProblems, quote } from "../problems.ts";

const CURLY_QUOTED = /^[“”„‘’‚].*[“”‘’]$/su;
const INVISIBLE = /^[\p{Zs}\u200b\u2060\ufeff]|[\p{Zs}\u200b\u2060\ufeff]$|^[\w.-]+:(?! )\p{Zs}/u;
/** What a word processor makes of the quotes, dashes and spaces of a command line. */
const TYPESET_COMMAND = /(?:^|[\s=])[“„‘]|(?:^|\s)[–—]\w|\u00a0/u;
const QUOTED_IN_COMMAND = /"[^"]*"|'[^']*'/g;

const NOT_WESTERN =
  /[\u0080-\uffff]{3}|[\u0080-\u009f]|[ÂÃ][\u00a0-\u00bf]|(?<![A-Za-z])[À-ÿ]{2}(?![A-Za-z])/;

export interface Finding {
  offset: number;
  message: string;
}

/** `keys` are those of the mappings around the value, outermost first. */
type Check = (scalar: Scalar, written: string, keys: string[]) => string | undefined;

const mistyped: Check = (scalar, written, keys) => {
  const isCommand = keys.at(-1) === "args" || keys.at(-1) === "build";
  if (isCommand && TYPESET_COMMAND.test(written.replace(QUOTED_IN_COMMAND, "")))
    return `${quote(written)} has a curly quote, a long dash or a no-break space, which the program gets as it is. Retype it, unless that is meant.`;
  if (scalar.type !== "PLAIN") return undefined;
  if (CURLY_QUOTED.test(written))
    return `the curly quotes in ${quote(written)} are part of the value. Write straight quotes instead, or around it.`;
  if (INVISIBLE.test(written))
    return `${quote(written)} holds a no-break or invisible space, which is part of the value. Retype it, or put it in quotes.`;
  if (keys.includes("params") && typeof scalar.value === "number" && /^[-+]?0\d/.test(written))
    return `${written} is read as the number ${scalar.value}. Put it in quotes to keep its zeros.`;
  return undefined;
};

export function mistypedValues(document: Document): Finding[] {
  return find(document, mistyped);
}

/**
 * For a file that was not Unicode, and has been decoded as Windows-1252. That matters only outside comments.
 * Western text has few accented letters in a row, while text in another code page, or in UTF-8, comes out as runs of them.
 */
export function guessedValues(document: Document): { refusal?: Finding; warning?: Finding } {
  const [refusal] = find(document, (_, written) =>
    NOT_WESTERN.test(written)
      ? "this is neither UTF-8, UTF-16 nor Windows-1252 text. Save the file as UTF-8."
      : undefined,
  );
  const [warning] = find(document, (_, written) =>
    /[\u0080-\uffff]/.test(written)
      ? `the file is not UTF-8, so it was read as Windows-1252, which gives ${quote(written)} here. If that is wrong, save it as UTF-8.`
      : undefined,
  );
  return { refusal, warning };
}

function find(document: Document, check: Check): Finding[] {
  const findings: Finding[] = [];
  visit(document, {
    Scalar(_, scalar, path) {
      const keys = path.flatMap((step) => (isPair(step) && isScalar(step.key) ? String(step.key.value) : []));
      const message = check(scalar, scalar.source ?? "", keys);
      if (message !== undefined) findings.push({ offset: scalar.range?.[0] ?? 0, message });
      return findings.length < maxProblems ? undefined : visit.BREAK;
    },
  });
  return findings;
}
