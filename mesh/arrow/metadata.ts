/**
 * A message's metadata as printable-ASCII JSON, which is safe in a header. What JSON lacks is written as an
 * object with one tag, like `{"$bigint":"1"}`; a user's key that starts with `$` gets a second `$`.
 */
import { types } from "node:util";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { describe, hasSymbolKey, isPlainObject, maxDepth } from "./format/kinds.ts";
import { keyStep } from "./write/column-path.ts";

export type MetadataValue =
  null | boolean | number | bigint | string | Date | Uint8Array | readonly MetadataValue[] | Metadata;
/** Small values that travel beside a message, up to 64 KiB. As in JSON, a key whose value is undefined is left out. */
export type Metadata = { [key: string]: MetadataValue | undefined };

const maxSize = 64 * 1024;

/** Returns undefined when there is nothing to send. */
export function encodeMetadata(metadata: Metadata | undefined): string | undefined {
  if (metadata === undefined || metadata === null) return undefined;
  if (typeof metadata !== "object" || !isPlainObject(metadata)) {
    throw new HeadraceError("invalid", `metadata must be a plain object, not ${describe(metadata)}.`);
  }
  const writer = new MetadataWriter();
  writer.write(metadata);
  return writer.text === "{}" ? undefined : writer.text;
}

class MetadataWriter {
  text = "";
  readonly #path: (string | number)[] = [];

  write(value: unknown): void {
    if (typeof value === "string") this.#string(value);
    else if (typeof value === "number") this.#number(value);
    else if (typeof value === "boolean" || value === null) this.#append(String(value));
    else if (typeof value === "bigint") this.#append(`{"$bigint":"${value}"}`);
    else if (Array.isArray(value)) this.#array(value);
    else if (typeof value === "object" && isPlainObject(value)) this.#object(value);
    else if (types.isUint8Array(value)) {
      this.#reserve(value.length);
      this.#append(`{"$bytes":"${Buffer.from(value).toString("base64")}"}`);
    } else if (types.isDate(value)) {
      if (Number.isNaN(value.getTime())) this.#refuse("it is an invalid Date. Send null instead.");
      this.#append(`{"$date":"${value.toISOString()}"}`);
    } else {
      this.#refuse(`it is ${describe(value)}. Use JSON values, bigints, Dates or Uint8Arrays.`);
    }
  }

  #number(value: number): void {
    if (Object.is(value, -0)) this.#append("-0.0");
    else this.#append(Number.isFinite(value) ? String(value) : `{"$number":"${value}"}`);
  }

  #string(value: string): void {
    this.#reserve(value.length);
    this.#append(needsEscapes.test(value) ? JSON.stringify(value).replace(/[^ -~]/g, escaped) : `"${value}"`);
  }

  #array(items: unknown[]): void {
    this.#append("[");
    for (const [index, item] of items.entries()) {
      this.#enter(index);
      if (index > 0) this.#append(",");
      this.write(item);
      this.#path.pop();
    }
    this.#append("]");
  }

  #object(object: Record<string, unknown>): void {
    if (hasSymbolKey(object)) this.#refuse("it has a symbol as a key. Use a string.");
    this.#append("{");
    let separator = "";
    for (const key of Object.keys(object)) {
      const value = object[key];
      if (value === undefined) continue;
      this.#enter(key);
      this.#append(separator);
      this.#string(key.startsWith("$") ? `$${key}` : key);
      this.#append(":");
      this.write(value);
      this.#path.pop();
      separator = ",";
    }
    this.#append("}");
  }

  #enter(step: string | number): void {
    if (this.#path.push(step) > maxDepth) {
      this.#path.length = 1;
      this.#refuse(`it is circular, or nested deeper than ${maxDepth} levels. Flatten it.`);
    }
  }

  #append(text: string): void {
    this.#reserve(text.length);
    this.text += text;
  }

  #reserve(size: number): void {
    if (this.text.length + size > maxSize) {
      this.#refuse("it takes the metadata past 64 KiB. Put large data in the value.");
    }
  }

  #refuse(reason: string): never {
    const path = this.#path.map((step) => (typeof step === "number" ? `[${step}]` : keyStep(step))).join("");
    throw new HeadraceError("invalid", `cannot send metadata${path}: ${reason}`);
  }
}

const needsEscapes = /[^ -~]|["\\]/;

function escaped(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
}

export function decodeMetadata(text: string | undefined): Metadata {
  if (!text) return {};
  try {
    if (text.length > maxSize) throw new Error("it is larger than 64 KiB");
    const metadata = revive(parse(text), 0);
    if (typeof metadata === "object" && metadata !== null && isPlainObject(metadata))
      return metadata as Metadata;
    throw new Error("it is not a JSON object");
  } catch (error) {
    throw new HeadraceError("invalid", `cannot read the metadata: ${messageOf(error)}`, { cause: error });
  }
}

/** The parser's own message quotes the text, which may hold anything. */
function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error("it is not JSON");
  }
}

function revive(value: unknown, depth: number): unknown {
  if (depth > maxDepth) throw new Error(`it is nested deeper than ${maxDepth} levels`);
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map((item) => revive(item, depth + 1));
  const object = value as Record<string, unknown>;
  const keys = Object.keys(object);
  const untag = keys.length === 1 ? tags.get(keys[0] as string) : undefined;
  if (untag) {
    const text = object[keys[0] as string];
    const revived = typeof text === "string" ? untag(text) : undefined;
    if (revived === undefined) throw new Error(`it has a malformed ${keys[0]}`);
    return revived;
  }
  // These are own properties, so assigning to `__proto__` does not touch the prototype.
  for (const key of keys) object[key] = revive(object[key], depth + 1);
  if (!keys.some((key) => key.startsWith("$$"))) return object;
  return Object.fromEntries(keys.map((key) => [key.startsWith("$$") ? key.slice(1) : key, object[key]]));
}

const tags = new Map<string, (text: string) => unknown>([
  ["$bigint", (text) => (/^-?\d+$/.test(text) ? BigInt(text) : undefined)],
  ["$number", (text) => (/^(NaN|-?Infinity)$/.test(text) ? Number(text) : undefined)],
  ["$date", (text) => (Number.isNaN(Date.parse(text)) ? undefined : new Date(text))],
  [
    "$bytes",
    (text) => (/^[A-Za-z0-9+/]*={0,2}$/.test(text) ? new Uint8Array(Buffer.from(text, "base64")) : undefined),
  ],
]);
