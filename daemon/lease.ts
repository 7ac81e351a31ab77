/** Folders in the user's cache that are slow to fill. One dataflow has each at a time, and leaves it to its next run. */
import { createHash } from "node:crypto";
import { readdir, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { HeadraceError } from "../graph/errors.ts";
import { claimFolder } from "../mesh/data-folder.ts";
import { homeFolder } from "../mesh/package.ts";

const UNUSED_MS = 30 * 24 * 3_600_000;

export interface Lease {
  /** It may not exist yet. */
  folder: string;
  release(): void;
}

/** Runs with the same `identity` get the same folder, unless they overlap. `fallback` is a prefix for a path. */
export function lease(kind: "virtualenvs" | "clones", identity: unknown[], fallback: string): Lease {
  const cache = join(homeFolder(), "cache", kind);
  const name = createHash("sha256").update(JSON.stringify(identity)).digest("hex").slice(0, 16);
  for (let copy = 0; ; copy++) {
    const slot = join(cache, `${name}-${copy}`);
    try {
      const release = claimFolder(slot, "daemon");
      void removeUnused(cache).catch(() => {});
      return { folder: join(slot, "files"), release };
    } catch (error) {
      // A daemon's home may be read-only.
      if (!(error instanceof HeadraceError && error.code === "conflict"))
        return { folder: `${fallback}-${name}`, release() {} };
    }
  }
}

/** Taking or giving up a lease changes its folder's time. */
async function removeUnused(cache: string): Promise<void> {
  for (const name of await readdir(cache)) {
    const slot = join(cache, name);
    if (Date.now() - (await stat(slot)).mtimeMs < UNUSED_MS) continue;
    try {
      claimFolder(slot, "daemon");
    } catch {
      continue;
    }
    await rm(join(slot, "files"), { recursive: true, force: true });
    await rm(slot, { recursive: true, force: true });
  }
}
