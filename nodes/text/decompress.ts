/** Decompresses a stream of bytes, a piece at a time, so that a caller can stop at its own limit. */
import { pipeline, Readable, type Transform } from "node:stream";
import { createBrotliDecompress, createGunzip, createInflate, createInflateRaw } from "node:zlib";

/** A stream of bytes, in pieces of any size. */
export type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** The names are those of HTTP's `Content-Encoding`, apart from `deflate-raw`, which has no zlib header. */
export type Compression = "gzip" | "zstd" | "br" | "deflate" | "deflate-raw";

const zlibStreams: Record<Exclude<Compression, "zstd">, () => Transform> = {
  gzip: createGunzip,
  br: createBrotliDecompress,
  deflate: createInflate,
  "deflate-raw": createInflateRaw,
};

/** The compression that the first four bytes announce, if any. Only gzip and Zstandard announce themselves. */
export function compressionOf(head: Uint8Array): Compression | undefined {
  const start = Buffer.from(head.subarray(0, 4)).toString("hex");
  if (start.startsWith("1f8b")) return "gzip";
  // Zstandard data may also begin with a skippable frame, as pzstd's does.
  return /^(?:28b52ffd|5.2a4d18)$/.test(start) ? "zstd" : undefined;
}

/** Yields the original bytes. It throws if the data is cut short or fails its checksum. */
export async function* decompress(chunks: Chunks, compression: Compression): AsyncGenerator<Uint8Array> {
  try {
    if (compression === "zstd") yield* (await import("./zstd.ts")).decompressZstd(chunks);
    // An error of either stream also ends the iteration, so the callback has nothing to do.
    else yield* pipeline(Readable.from(chunks), zlibStreams[compression](), () => {});
  } catch (cause) {
    throw new Error(`its ${compression} data is damaged or cut short (${(cause as Error).message}).`, {
      cause,
    });
  }
}
