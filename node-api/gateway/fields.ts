/** The values that frames hold as text. */
import { HeadraceError } from "../../graph/errors.ts";
import { decodeMetadata, encodeMetadata } from "../../mesh/arrow/metadata.ts";
import { Payload } from "../../mesh/arrow/payload.ts";
import type { Frame } from "../../mesh/edge/frames.ts";

export const OK: Frame = { fields: ["ok"] };
export const ABSENT: Frame = { fields: ["absent"] };
const [NO, YES] = [{ fields: ["ok", "0"] }, { fields: ["ok", "1"] }];

export const flag = (value: boolean): Frame => (value ? YES : NO);

export function asJson(value: unknown): Uint8Array {
  return Buffer.from(JSON.stringify(value));
}

export function wholeNumber(what: string, text: string): number {
  if (/^\d{1,16}$/.test(text) && Number.isSafeInteger(+text)) return Number(text);
  throw new HeadraceError("invalid", `${what} is a whole number, 0 or more, not "${text.slice(0, 40)}".`);
}

export function checkedPayload(body: Uint8Array): Uint8Array {
  const problem = new Payload(body).check();
  if (problem) throw new HeadraceError("invalid", `Cannot send: ${problem}`);
  return body;
}

/** The text is kept if it can be, since it may say more than JavaScript would: `1.0` is not `1` to Python. */
export function checkedMetadata(given: string): string | undefined {
  if (given === "" || given === "{}") return undefined;
  // A header holds only ASCII. In JSON, other characters can only be within strings, where they may be escaped.
  const text = given.replace(
    /[\u007f-\uffff]/g,
    (one) => `\\u${one.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
  decodeMetadata(text);
  if (/^[ -~]*$/.test(text)) return text.trim();
  return encodeMetadata(decodeMetadata(text));
}
