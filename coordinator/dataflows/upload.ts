/** Receives a bundle. It is checked on disk first, so that nothing is ever stored under the wrong digest. */
import { createHash, randomUUID } from "node:crypto";
import { createReadStream, createWriteStream } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { HeadraceError } from "../../graph/errors.ts";
import { formatBytes } from "../../graph/text/quantities.ts";
import { MAX_BUNDLE_BYTES } from "../../mesh/bundle/format.ts";
import type { Blobs } from "../../mesh/hub/storage.ts";

export class Uploads {
  readonly #blobs: Blobs;
  readonly #folder: string;
  /** Two writers of one object would remove each other's chunks. */
  readonly #storing = new Map<string, Promise<void>>();

  constructor(blobs: Blobs, folder: string) {
    this.#blobs = blobs;
    this.#folder = folder;
  }

  async receive(digest: string, body: AsyncIterable<Uint8Array>): Promise<void> {
    const file = join(this.#folder, randomUUID());
    try {
      await pipeline(checked(body, digest), createWriteStream(file, { mode: 0o600 }));
      if (!this.#storing.has(digest)) {
        this.#storing.set(
          digest,
          this.#store(digest, file).finally(() => this.#storing.delete(digest)),
        );
      }
      await this.#storing.get(digest);
    } finally {
      await rm(file, { force: true });
    }
  }

  async #store(digest: string, file: string): Promise<void> {
    if (!(await this.#blobs.has(digest))) await this.#blobs.put(digest, createReadStream(file));
  }
}

async function* checked(body: AsyncIterable<Uint8Array>, digest: string): AsyncIterable<Uint8Array> {
  const hash = createHash("sha256");
  let size = 0;
  for await (const bytes of body) {
    size += bytes.length;
    if (size > MAX_BUNDLE_BYTES)
      throw new HeadraceError("invalid", `A bundle is at most ${formatBytes(MAX_BUNDLE_BYTES)}.`);
    hash.update(bytes);
    yield bytes;
  }
  if (hash.digest("hex") !== digest)
    throw new HeadraceError("invalid", "The bundle does not match its digest.");
}
