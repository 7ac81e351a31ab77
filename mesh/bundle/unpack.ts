/** Unpacks a bundle that nobody has vouched for. The target appears whole or not at all. */

import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { mkdir, mkdtemp, rename, rm, stat, symlink, writeFile } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { pipeline } from "node:stream";
import { createGunzip } from "node:zlib";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { quote } from "../../graph/problems.ts";
import { formatBytes } from "../../graph/text/quantities.ts";
import { LIMITS, type Limits, linkProblem } from "./format.ts";
import { ArchiveReader } from "./tar.ts";

/** `target` must not exist yet, or be an empty folder. */
export async function unpackBundle(
  file: string,
  digest: string,
  target: string,
  limits = LIMITS,
): Promise<void> {
  let staging: string | undefined;
  try {
    await verify(file, digest, limits);
    await mkdir(dirname(resolve(target)), { recursive: true });
    staging = await mkdtemp(`${resolve(target)}.partial-`);
    // A failure of either stream reaches the reader as an error of the last one.
    const archive = pipeline(createReadStream(file), createGunzip({ chunkSize: 2 ** 18 }), () => {});
    await extract(new ArchiveReader(archive), staging, limits).finally(() => archive.destroy());
    await rename(staging, target);
  } catch (error) {
    if (staging) await rm(staging, { recursive: true, force: true });
    // System errors quote the entry's name as it is.
    const cause = messageOf(error).replace(/\p{Cc}/gu, "?");
    throw new HeadraceError("failed", `Cannot unpack bundle ${digest.slice(0, 12)}: ${cause}`, {
      cause: error,
    });
  }
}

async function verify(file: string, digest: string, limits: Limits): Promise<void> {
  if ((await stat(file)).size > limits.packedBytes) {
    throw new Error(`it is over the limit of ${formatBytes(limits.packedBytes)}.`);
  }
  const hash = createHash("sha256");
  for await (const chunk of createReadStream(file)) hash.update(chunk);
  if (hash.digest("hex") !== digest) {
    throw new Error("its content does not match its digest, so it was damaged. Start the dataflow again.");
  }
}

/**
 * Every entry is created anew, never opened or replaced, in a real folder that was made here. So no write
 * follows a link, even where the file system takes two spellings for one name.
 */
async function extract(reader: ArchiveReader, root: string, limits: Limits): Promise<void> {
  const folders = new Set(["."]);
  let count = 0;
  let bytes = 0;
  for await (const entry of reader.entries()) {
    const name = quote(entry.path);
    if (++count > limits.entries) throw new Error(`it holds more than ${limits.entries} files and folders.`);
    if (entry.path.split("/").some((part) => part === "" || part === "." || part === "..")) {
      throw new Error(`${name} is not a plain path inside the folder.`);
    }
    if (!folders.has(dirname(entry.path))) throw new Error(`${name} is not in one of the bundle's folders.`);

    const path = join(root, entry.path);
    if (entry.kind === "folder") {
      await mkdir(path, 0o755);
      folders.add(entry.path);
    } else if (entry.kind === "link") {
      const problem = linkProblem(entry.path, entry.target);
      if (problem) throw new Error(`${name} is a link to ${quote(entry.target)}, which ${problem}.`);
      await symlink(entry.target, path);
    } else {
      bytes += entry.size;
      if (bytes > limits.unpackedBytes) {
        throw new Error(`it unpacks to more than the limit of ${formatBytes(limits.unpackedBytes)}.`);
      }
      await writeFile(path, reader.body(entry.size), { flag: "wx", mode: entry.executable ? 0o755 : 0o644 });
    }
  }
}
