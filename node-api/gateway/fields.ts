/** The values that frames hold as text. */
import { HeadraceError } from "../../graph/errors.ts";
import type { Frame } from "../../mesh/edge/frames.ts";

export const OK: Frame = { fields: ["ok"] };
export const ABSENT: Frame = { fields: ["absent"] };
const [NO, YES] = [{ fields: ["ok", "0"] }, { fields: ["ok", "1"] }];

export const flag = (value: boolean): Frame => (value ? YES : NO);

export function asJson(value: unknown): Uint8Array {
  return Buffer.from(JSON.stringify(value));
}

export function wholeNumber(what: string, text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new HeadraceError("invalid", `${what} is a whole number, 0 or more, not "${text.slice(0, 40)}".`);
}
