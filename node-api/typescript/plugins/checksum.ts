/** Compares a file with the `sha256` that the dataflow gives for it. */
import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { HeadraceError } from "../../../graph/errors.ts";

export async function digestOf(file: string): Promise<string> {
  const hash = createHash("sha256");
  for await (const chunk of createReadStream(file)) hash.update(chunk);
  return hash.digest("hex");
}

export async function verify(file: string, sha256: string, shown: string): Promise<void> {
  const actual = await digestOf(file);
  if (actual === sha256) return;
  throw new HeadraceError(
    "failed",
    `The checksum of "${shown}" is ${actual}, but the dataflow expects ${sha256}. If the file was meant to change, update "sha256".`,
  );
}
