/** Shows a value to people, in logs and in the history of runs. */
import { Tensor, tensorTypeText } from "../../mesh/arrow/format/tensor.ts";

/** JSON in which a bigint is a string of all its digits, so that no viewer rounds it, and bytes are only counted. */
export function displayJson(value: unknown): string {
  function plain(this: Record<string, unknown>, key: string, part: unknown): unknown {
    // By now `part` is the result of a Buffer's own `toJSON`, so the original is looked up.
    const original = this[key];
    if (ArrayBuffer.isView(original)) return `${original.byteLength} bytes`;
    if (original instanceof Tensor) return tensorTypeText(original);
    if (part instanceof Map || part instanceof Set) return [...part];
    return typeof part === "bigint" ? String(part) : part;
  }
  return JSON.stringify(value ?? null, plain);
}
