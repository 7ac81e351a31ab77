/** Makes the message for `topic pub`, from JSON or from an Arrow file. */
import { readFile, stat } from "node:fs/promises";
import { tableFromIPC } from "apache-arrow";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { formatBytes } from "../../graph/text/quantities.ts";
import { encode } from "../../mesh/arrow/encode.ts";
import { encodeMetadata, type Metadata } from "../../mesh/arrow/metadata.ts";
import { Payload } from "../../mesh/arrow/payload.ts";
import { MAX_PUBLISHED_BYTES, type Publication } from "../../mesh/protocol/inspect/topics.ts";

export async function compose(given: {
  value?: string;
  file?: string;
  metadata?: string;
}): Promise<Pick<Publication, "body" | "metadata">> {
  const { value, file, metadata } = given;
  if ((value === undefined) === (file === undefined))
    throw new HeadraceError("invalid", "Give either a value in JSON, or --file with an Arrow file.");
  const body = file === undefined ? encode(parseJson("The value", value as string)) : await readArrow(file);
  checkSize(body.length);
  return {
    body: Buffer.from(body).toString("base64"),
    metadata:
      metadata === undefined ? undefined : encodeMetadata(parseJson("--metadata", metadata) as Metadata),
  };
}

function parseJson(subject: string, text: string): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw new HeadraceError(
      "invalid",
      `${subject} is not JSON: ${messageOf(error)}. Text is written '"like this"'.`,
    );
  }
  for (const [word] of text.matchAll(/"(?:[^"\\]|\\.)*"|\d[\d.eE+-]*/g)) {
    if (/^\d+$/.test(word) ? Number.isSafeInteger(Number(word)) : Number(word) !== Infinity) continue;
    throw new HeadraceError(
      "invalid",
      `${subject} holds ${word}, which would be rounded. Write it as text, or use --file.`,
    );
  }
  return value;
}

/** A stream is sent byte for byte. Arrow's file format is turned into one. */
async function readArrow(file: string): Promise<Uint8Array> {
  try {
    checkSize((await stat(file)).size);
    const bytes = await readFile(file);
    if (bytes.toString("latin1", 0, 6) === "ARROW1") return encode(tableFromIPC(bytes));
    const problem = new Payload(bytes).check();
    if (problem) throw new Error(problem);
    return bytes;
  } catch (error) {
    throw new HeadraceError("invalid", `Cannot publish ${file}: ${messageOf(error)}`);
  }
}

export function checkSize(bytes: number): void {
  if (bytes <= MAX_PUBLISHED_BYTES) return;
  throw new HeadraceError(
    "invalid",
    `The message takes ${formatBytes(bytes)}, and the limit is ${formatBytes(MAX_PUBLISHED_BYTES)}. Send larger ones from a node.`,
  );
}
