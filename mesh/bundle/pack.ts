/** Writes a folder's bundle. Times, owners and all of a mode but its executable bit are left out of it. */

import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { open, rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { quote } from "../../graph/problems.ts";
import { formatBytes } from "../../graph/text/quantities.ts";
import { listContents, tooLarge } from "./contents.ts";
import { type Entry, LIMITS, paddingAfter } from "./format.ts";
import { archiveEnd, archiveStart, headerOf } from "./tar.ts";

export interface PackedBundle {
  /** SHA-256 of the file, in hexadecimal. */
  digest: string;
  bytes: number;
  /** Files and links, not folders. */
  files: number;
}

export async function packBundle(folder: string, file: string, limits = LIMITS): Promise<PackedBundle> {
  const root = resolve(folder);
  try {
    const entries = await listContents(root, resolve(file), limits);
    const hash = createHash("sha256");
    let bytes = 0;
    async function* measure(chunks: AsyncIterable<Buffer>) {
      for await (const chunk of chunks) {
        bytes += chunk.length;
        if (bytes > limits.packedBytes) {
          throw tooLarge(
            root,
            entries,
            `it packs to more than the limit of ${formatBytes(limits.packedBytes)}`,
          );
        }
        hash.update(chunk);
        yield chunk;
      }
    }
    const output = await open(file, "w", 0o600);
    // Somebody is waiting for `start`, and higher levels cost much more time than they save on a LAN.
    const gzip = createGzip({ level: 1, chunkSize: 2 ** 18 });
    await pipeline(archive(root, entries), gzip, measure, output.createWriteStream()).catch(async (error) => {
      await rm(file, { force: true });
      throw error;
    });
    return {
      digest: hash.digest("hex"),
      bytes,
      files: entries.filter(({ kind }) => kind !== "folder").length,
    };
  } catch (error) {
    if (error instanceof HeadraceError) throw error;
    throw new HeadraceError("failed", `Cannot ship ${root}: ${messageOf(error)}`, { cause: error });
  }
}

async function* archive(root: string, entries: Entry[]): AsyncGenerator<Buffer> {
  yield archiveStart();
  for (const entry of entries) {
    yield headerOf(entry);
    if (entry.kind !== "file") continue;
    let size = 0;
    // `end` is inclusive: the one byte more shows a file that has grown.
    for await (const chunk of createReadStream(join(root, entry.path), { end: entry.size })) {
      size += chunk.length;
      yield chunk;
    }
    if (size !== entry.size) {
      throw new Error(
        `${quote(entry.path)} changed while it was packed. Try again, or list it in .headraceignore.`,
      );
    }
    yield Buffer.alloc(paddingAfter(size));
  }
  yield archiveEnd();
}
