/** What the shared store accepts. A node checks before it asks, and its daemon checks again. */
import { HeadraceError } from "../../graph/errors.ts";

/** For how long the hub remembers that a key was deleted, so that a watch can learn of it. */
export const DELETION_MARKER_MS = 60 * 60 * 1000;

const MAX_KEY_BYTES = 256;
/** With its headers and in base64, a value must fit the 1 MiB that a NATS server allows by default. */
const MAX_VALUE_BYTES = 512 * 2 ** 10;

export function checkKey(key: unknown): void {
  if (typeof key !== "string")
    throw new HeadraceError("invalid", `A key of the store is text, and this is of type ${typeof key}.`);
  if (/\p{Surrogate}/u.test(key))
    throw new HeadraceError(
      "invalid",
      "A key of the store holds half of a surrogate pair, which is not text.",
    );
  const bytes = Buffer.byteLength(key);
  if (bytes > MAX_KEY_BYTES)
    throw new HeadraceError(
      "invalid",
      `A key of the store takes ${bytes} bytes, and the limit is ${MAX_KEY_BYTES}.`,
    );
}

export function checkValue(key: string, { length }: Uint8Array): void {
  if (length <= MAX_VALUE_BYTES) return;
  throw new HeadraceError(
    "invalid",
    `The value for the key ${JSON.stringify(key)} takes ${length} bytes, and the store's limit is ${MAX_VALUE_BYTES / 2 ** 10} KiB. Divide it among keys, or send it on an output.`,
  );
}
