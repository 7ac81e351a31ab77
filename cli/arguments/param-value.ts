/** Reads the value of `headrace param set`. */
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import type { Param } from "../../mesh/protocol/params.ts";

const STRING_OR_NUMBER = /"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g;

/** JSON, or else plain text. It refuses text that was meant as JSON, and numbers that would not arrive as written. */
export function parseParamValue(text: string): Param["value"] {
  let value: Param["value"];
  try {
    value = JSON.parse(text);
  } catch (error) {
    if (!/^\s*[[{"]/.test(text)) return text;
    throw new HeadraceError(
      "invalid",
      `The value begins like JSON, but is not: ${messageOf(error)}. Put keys and text in double quotes.`,
    );
  }
  const inexact = text.match(STRING_OR_NUMBER)?.find((token) => !token.startsWith('"') && !isExact(token));
  if (inexact === undefined) return value;
  throw new HeadraceError(
    "invalid",
    `The number ${inexact} is too large for a parameter to hold exactly. Give it as text: '"${inexact}"'.`,
  );
}

function isExact(token: string): boolean {
  return /^-?\d+$/.test(token) ? Number.isSafeInteger(Number(token)) : Number.isFinite(Number(token));
}
