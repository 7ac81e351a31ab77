/** Reads and writes query strings and the two kinds of form: URL-encoded and multipart. */
import { once } from "node:events";
import { messageOf } from "../../graph/errors.ts";
import { stringifyJson } from "../../graph/text/exact-json.ts";
import { encodingNamed } from "../text/decode.ts";
import { type Body, bodyValue, parseType, textOf, unpackBody } from "./bodies.ts";

/** A file that was sent in a multipart form. */
export interface FormFile {
  filename: string;
  type: string;
  content: Uint8Array;
}

interface Part {
  /** By name, in lower case. Each character of a value stands for one byte. */
  headers: Record<string, string[] | undefined>;
  chunks: Buffer[];
}

const URL_ENCODED = "application/x-www-form-urlencoded";
const MULTIPART = "multipart/form-data";
const MAX_PARTS = 1000;

/** The fields of a form, with a list for a name that is there more than once. Any other body has none. */
export async function formOf({ bytes, type, charset }: Body): Promise<Record<string, unknown>> {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  let fields: [string, unknown][] = [];
  if (type?.essence === URL_ENCODED) fields = await parseQuery(buffer.toString("latin1"), charset);
  if (type?.essence === MULTIPART)
    fields = await parseMultipart(buffer, type.params.get("boundary"), charset);
  return Object.fromEntries(
    Array.from(valuesByName(fields), ([name, values]) => [name, values.length === 1 ? values[0] : values]),
  );
}

/** Every value of each name, in order. */
export function valuesByName<Value>(pairs: [string, Value][]): Map<string, Value[]> {
  const all = new Map<string, Value[]>();
  for (const [name, value] of pairs) {
    if (!all.get(name)?.push(value)) all.set(name, [value]);
  }
  return all;
}

/**
 * The names and values of a query string, each of whose characters stands for one byte. `URLSearchParams` would
 * destroy the letters of any encoding but UTF-8. If the encoding cannot be told, the escapes are left as they are.
 */
export async function parseQuery(query: string, charset?: string): Promise<[string, string][]> {
  // Only bytes past ASCII, and what may be their second halves, are unescaped here. So the separators keep their
  // meaning, and the whole text can be decoded at once.
  const unescaped = query.replace(/%[89a-f][\da-f](?:%[4-7][\da-f])?/gi, bytesOf);
  const text =
    (await textOf(Buffer.from(unescaped, "latin1"), charset)) ??
    query.replace(/%(?=[89a-f][\da-f])/gi, "%25");
  return [...new URLSearchParams(`&${text}`)];
}

/** Turns percent escapes into characters that each stand for one byte. */
function bytesOf(escaped: string): string {
  return escaped.replace(/%([\da-f]{2})/gi, (_, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
}

async function parseMultipart(bytes: Buffer, boundary: string | null, charset: string | undefined) {
  if (!boundary) throw new Error("the form's content type has no boundary.");
  const { Dicer } = await import("@fastify/busboy");
  const parts: Part[] = [];
  const parser = new Dicer({ boundary });
  parser.on("part", (stream) => {
    const part: Part = { headers: {}, chunks: [] };
    parts.push(part);
    stream.on("header", (headers) => Object.assign(part.headers, headers));
    stream.on("data", (chunk) => part.chunks.push(chunk as Buffer));
    // The parser reports the same fault.
    stream.on("error", () => {});
  });
  if (bytes.toString("latin1").split(`--${boundary}`, MAX_PARTS + 3).length > MAX_PARTS + 2)
    throw new Error(`the form has more than ${MAX_PARTS} parts.`);
  await once(parser.end(bytes), "finish").catch((error) => {
    throw new Error(`the form is malformed or cut short: ${messageOf(error)}.`);
  });
  const fields: [string, unknown][] = [];
  for (const part of parts) fields.push(await fieldOf(part, charset));
  return fields;
}

async function fieldOf(
  { headers, chunks }: Part,
  formCharset: string | undefined,
): Promise<[string, unknown]> {
  // A disposition has the same parameters as a content type.
  const { params } = parseType(`disposition/${headers["content-disposition"]?.[0]}`) ?? {};
  const parameter = async (name: string): Promise<string | undefined> => {
    const [, label, escaped] = /^(.*?)'.*?'(.*)$/.exec(params?.get(`${name}*`) ?? "") ?? [];
    const raw = escaped === undefined ? params?.get(name) : bytesOf(escaped);
    if (typeof raw !== "string") return undefined;
    return (await textOf(Buffer.from(raw, "latin1"), label ? encodingNamed(label) : formCharset)) ?? raw;
  };
  const [name, filename] = [await parameter("name"), await parameter("filename")];
  if (name === undefined) throw new Error("a part of the form has no name.");
  const [type] = headers["content-type"] ?? [];
  const raw = Buffer.concat(chunks);
  const isBase64 = headers["content-transfer-encoding"]?.[0]?.toLowerCase() === "base64";
  const content = new Uint8Array(isBase64 ? Buffer.from(raw.toString("latin1"), "base64") : raw);
  if (filename !== undefined)
    return [name, { filename, type: type ?? "application/octet-stream", content } satisfies FormFile];
  // A limit of 0, because the whole body's limit would not bound what many compressed parts unpack to.
  const body = await unpackBody(content, type, undefined, 0);
  body.charset ??= formCharset;
  const isText = !body.isJson && (body.type?.type ?? "text") === "text";
  return [name, isText ? ((await textOf(content, body.charset)) ?? content) : await bodyValue(body)];
}

/** A value as the text of a field. A date is ISO 8601, and an object JSON. */
export function fieldText(value: unknown): string {
  if (value instanceof Date) return value.toISOString();
  return typeof value === "object" ? (stringifyJson(value) as string) : String(value);
}

/** An object as the form that the content type names, with a field for each item of a list. Undefined if it names none. */
export function encodeForm(
  value: unknown,
  contentType: string | null,
): URLSearchParams | FormData | undefined {
  const kind = parseType(contentType)?.essence;
  if (kind !== URL_ENCODED && kind !== MULTIPART) return undefined;
  if (typeof value !== "object" || value === null || Array.isArray(value))
    throw new Error("the body of a form must be an object, with a key for each field.");
  const fields = Object.entries(value).flatMap(([name, values]) =>
    [values].flat().map((item) => [name, item ?? ""] as const),
  );
  if (kind === URL_ENCODED)
    return new URLSearchParams(fields.map(([name, item]): [string, string] => [name, fieldText(item)]));
  const form = new FormData();
  for (const [name, item] of fields) {
    const { filename, type, content }: Partial<FormFile> =
      item instanceof Uint8Array ? { content: item } : item;
    if (content instanceof Uint8Array) form.append(name, new Blob([content], { type }), filename ?? name);
    else form.append(name, fieldText(item));
  }
  return form;
}
