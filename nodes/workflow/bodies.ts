/** Turns the content of a request, an answer or a message into a value that templates can read. */
import { isAscii, isUtf8 } from "node:buffer";
import { MIMEType } from "node:util";
import { messageOf } from "../../graph/errors.ts";
import { quote } from "../../graph/problems.ts";
import { parseJson } from "../../graph/text/exact-json.ts";
import { formatBytes } from "../../graph/text/quantities.ts";
import { decode, encodingNamed, markedEncoding, unmarkedUtf16 } from "../text/decode.ts";
import { type Chunks, type Compression, compressionOf, decompress } from "../text/decompress.ts";
import { isMostlyUtf8, sampleNonAscii } from "../text/sample.ts";

/** Content that is no longer compressed, and what its sender said of it. */
export interface Body {
  bytes: Uint8Array;
  type: MIMEType | undefined;
  /** The standard name of the encoding that the sender stated, if it is a known one. */
  charset: string | undefined;
  isJson: boolean;
}

/** The error for content that unpacks to more than its limit. */
export class BodyTooLarge extends Error {}

const JSON_TYPE = /^application\/([\w.-]+\+)?json\s*(;|$)/i;
const MAX_COMPRESSIONS = 3;
const COMPRESSIONS = new Map<string, Compression>([
  ["gzip", "gzip"],
  ["x-gzip", "gzip"],
  ["deflate", "deflate"],
  ["zlib", "deflate"],
  ["br", "br"],
  ["zstd", "zstd"],
]);

/** All of a stream's bytes. Undefined if they are past the limit. */
export async function readBody(parts: Chunks, limit: number): Promise<Buffer | undefined> {
  const all: Uint8Array[] = [];
  let size = 0;
  for await (const part of parts) {
    size += part.length;
    if (size > limit) return undefined;
    all.push(part);
  }
  return Buffer.concat(all);
}

/** A content type with its parameters. Undefined if there is none, or it is malformed. */
export function parseType(contentType: string | null | undefined): MIMEType | undefined {
  try {
    return new MIMEType(contentType ?? "");
  } catch {
    return undefined;
  }
}

/**
 * Undoes the compressions that `contentEncoding` lists, and throws if the result is past `limit`. AMQP's senders also
 * put the name of a charset there. `alwaysJson` is for senders that state no type, or a wrong one.
 */
export async function unpackBody(
  content: Uint8Array,
  contentType: string | null | undefined,
  contentEncoding: string | null | undefined,
  limit: number,
  alwaysJson = false,
): Promise<Body> {
  const type = parseType(contentType);
  const isJson = alwaysJson || JSON_TYPE.test(contentType ?? "");
  const labels = (contentEncoding ?? "").split(",").map((label) => label.trim().toLowerCase());
  const compressions = labels.flatMap((label) => COMPRESSIONS.get(label) ?? []).reverse();
  if (compressions.length > MAX_COMPRESSIONS)
    throw new Error(`the body is compressed more than ${MAX_COMPRESSIONS} times.`);
  // No JSON begins as compressed data does, so there the header may be missing.
  const unstated = isJson && compressions.length === 0 && compressionOf(content);
  let bytes = content;
  for (const compression of unstated ? [unstated] : compressions)
    bytes = await unpack(bytes, compression, limit);
  const charset = [type?.params.get("charset"), ...labels]
    .map((label) => label && encodingNamed(label))
    .find(Boolean);
  return { bytes, type, charset: charset || undefined, isJson };
}

async function unpack(bytes: Uint8Array, compression: Compression, limit: number): Promise<Uint8Array> {
  if (bytes.length === 0) return bytes;
  // Many senders leave out the zlib header that `deflate` should have. It is a multiple of 31 that names method 8.
  const [first = 0, second = 0] = bytes;
  const isRaw = compression === "deflate" && !((first & 15) === 8 && (first * 256 + second) % 31 === 0);
  const unpacked = await readBody(decompress([bytes], isRaw ? "deflate-raw" : compression), limit).catch(
    (error) => {
      throw new Error(`the body cannot be unpacked: ${messageOf(error)}`);
    },
  );
  if (unpacked) return unpacked;
  throw new BodyTooLarge(`the body unpacks to more than ${formatBytes(limit)}.`);
}

/** JSON if it is said to be, and then it throws if it is not. Otherwise text, or bytes if the encoding is not known. */
export async function bodyValue({ bytes, charset, isJson }: Body): Promise<unknown> {
  if (!isJson) return statedText(bytes, charset) ?? new Uint8Array(bytes);
  const text = await textOf(bytes, markedEncoding(bytes) ?? unmarkedUtf16(bytes) ?? charset);
  if (text === undefined)
    throw new Error(
      'the body is not UTF-8, and its encoding cannot be told. State it, as in "application/json; charset=iso-8859-1".',
    );
  try {
    return text === "" ? text : parseJson(text);
  } catch (error) {
    throw new Error(`the body is not JSON, although its content type says so: ${quote(messageOf(error))}.`);
  }
}

/** The text of bytes that are known to be text: as stated, or else in the one encoding that fits, if there is one. */
export async function textOf(bytes: Uint8Array, charset: string | undefined): Promise<string | undefined> {
  const stated = statedText(bytes, charset);
  if (stated !== undefined) return stated;
  const passages = await sampleNonAscii([bytes]);
  if (isMostlyUtf8(passages)) return undefined;
  const { detectEncoding } = await import("../text/detect-encoding.ts");
  const [best, rival] = detectEncoding(Buffer.concat(passages));
  return best && !rival ? decode(bytes, best.encoding) : undefined;
}

function statedText(bytes: Uint8Array, charset = "utf-8"): string | undefined {
  // Many libraries state Latin-1 whatever they send, and real Latin-1 is next to never valid UTF-8.
  const isMislabelled = charset === "windows-1252" && !isAscii(bytes) && isUtf8(bytes);
  if (charset.startsWith("utf-16"))
    return decode(bytes, markedEncoding(bytes) ?? unmarkedUtf16(bytes) ?? charset);
  return decode(bytes, isMislabelled ? "utf-8" : charset);
}
