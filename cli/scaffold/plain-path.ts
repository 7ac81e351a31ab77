/** Names a folder in a way that survives a shell's unquoted `$(...)`, which splits at spaces and expands `*`. */
import { createHash } from "node:crypto";
import { lstatSync, mkdirSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { HeadraceError, systemCodeOf } from "../../graph/errors.ts";

const FRAGILE = /[\s*?[\\]/;

/** The folder itself, or a link to it. The link's name never changes, so build tools' caches stay valid. */
export function plainPath(folder: string): string {
  if (!FRAGILE.test(folder)) return folder;
  const user = process.getuid?.();
  const links = join(FRAGILE.test(tmpdir()) ? "/tmp" : tmpdir(), `headrace-links-${user}`);
  mkdirSync(links, { recursive: true, mode: 0o700 });
  const stats = lstatSync(links);
  // Whoever can write there chooses the code that is compiled.
  if (!stats.isDirectory() || stats.uid !== user || (stats.mode & 0o022) !== 0)
    throw new HeadraceError(
      "failed",
      `${links} is not yours alone. Remove it, or set TMPDIR to another folder.`,
    );
  const link = join(links, createHash("sha256").update(folder).digest("hex").slice(0, 16));
  try {
    symlinkSync(folder, link);
  } catch (error) {
    if (systemCodeOf(error) !== "EEXIST") throw error;
  }
  return link;
}
