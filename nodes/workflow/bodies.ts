/** The content of a request, an answer or a message, as a value that templates can read, and back. */
import { isUtf8 } from "node:buffer";

/** Undefined if it is past the limit. */
export async function readBody(
  parts: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  limit: number,
): Promise<Buffer | undefined> {
  const all: Uint8Array[] = [];
  let size = 0;
  for await (const part of parts) {
    size += part.length;
    if (size > limit) return undefined;
    all.push(part);
  }
  return Buffer.concat(all);
}

/** JSON if its type says so, and then it throws if it is not. Otherwise text, or bytes if it is not UTF-8. */
export function bodyValue(bytes: Uint8Array, contentType: string | null | undefined): unknown {
  if (!isUtf8(bytes)) return new Uint8Array(bytes);
  const text = new TextDecoder().decode(bytes);
  if (text === "" || !/^application\/([\w.-]+\+)?json\s*(;|$)/i.test(contentType ?? "")) return text;
  try {
    return JSON.parse(text);
  } catch {
    throw new Error("the body is not JSON, although its content type says so.");
  }
}

/** JSON, with a bigint as text. */
export function bodyText(value: unknown): string {
  return JSON.stringify(value, (_, part) => (typeof part === "bigint" ? String(part) : part));
}
