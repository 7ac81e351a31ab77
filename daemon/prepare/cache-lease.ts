/**
 * Leases on cache folders that are slow to fill. One dataflow holds each at a time, and leaves it for its next run.
 */
import { createHash, randomUUID } from "node:crypto";
import { rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { HeadraceError } from "../../graph/errors.ts";
import { homeFolder } from "../../mesh/package.ts";
import { claimFolder } from "../../mesh/system/data-folder.ts";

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
      return { folder: join(slot, "files"), release };
    } catch (error) {
      // A daemon's home may be read-only.
      if (!(error instanceof HeadraceError && error.code === "conflict"))
        return { folder: `${fallback}-${name}`, release() {} };
    }
  }
}

/** Removes one entry of a cache, unless a dataflow holds it. Taking or giving up a lease changes the entry's time. */
export async function removeUnlessLeased(slot: string): Promise<boolean> {
  try {
    claimFolder(slot, "daemon");
  } catch {
    return false;
  }
  // Moved aside at once, so that a removal that is cut short leaves no half of a virtualenv for the next run to use.
  const discarded = `${slot}-removed-${randomUUID()}`;
  await rename(slot, discarded);
  await rm(discarded, { recursive: true, force: true });
  return true;
}
