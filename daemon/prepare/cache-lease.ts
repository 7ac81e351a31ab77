/**
 * Leases on cache folders that are slow to fill. One that dataflows change is held by one at a time, and left for its
 * next run. One that is filled once is shared by all that need it.
 */
import { createHash, randomUUID } from "node:crypto";
import { existsSync, readdirSync, rmSync } from "node:fs";
import { mkdir, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { HeadraceError, systemCodeOf } from "../../graph/errors.ts";
import { homeFolder } from "../../mesh/package.ts";
import { claimFolder } from "../../mesh/system/data-folder.ts";

const RETRY_MS = 200;

export interface Lease {
  /** It may not exist yet. */
  folder: string;
  release(): void;
}

/** Runs with the same `identity` get the same folder, unless they overlap. `fallback` is a prefix for a path. */
export function lease(
  kind: "virtualenvs" | "clones" | "confined",
  identity: unknown[],
  fallback: string,
): Lease {
  const cache = join(homeFolder(), "cache", kind);
  const name = nameOf(identity);
  for (let copy = 0; ; copy++) {
    const slot = join(cache, `${name}-${copy}`);
    try {
      const release = claimFolder(slot, "daemon");
      return { folder: join(slot, "files"), release };
    } catch (error) {
      // A daemon's home may be read-only.
      if (!isConflict(error)) return { folder: `${fallback}-${name}`, release() {} };
    }
  }
}

export interface SharedEntry {
  identity: unknown[];
  /** A prefix for a path, for a daemon whose home cannot be written. */
  fallback: string;
  /** A path in the folder. Once it leads nowhere, the folder is filled anew. */
  witness: string;
  /** Fills the folder, which is empty. */
  fill(folder: string): Promise<void>;
  /** Called once, if another holder is filling it. */
  onWait(): void;
  signal: AbortSignal;
}

/** All that give the same identity get the same folder, which the first of them fills, in whichever process it is. */
export async function sharedLease(kind: "environments", entry: SharedEntry): Promise<Lease> {
  const name = nameOf(entry.identity);
  let slot = join(homeFolder(), "cache", kind, name);
  const unlock = await claimWhenFree(slot, entry).catch(() => {
    slot = `${entry.fallback}-${name}`;
    return claimWhenFree(slot, entry);
  });
  const [folder, filled] = [join(slot, "files"), join(slot, "filled")];
  try {
    if (!existsSync(filled) || !existsSync(join(folder, entry.witness))) {
      for (const path of [filled, folder]) await rm(path, { recursive: true, force: true });
      await mkdir(folder);
      await entry.fill(folder);
      await writeFile(filled, "");
    }
    const holder = join(slot, `holder-${randomUUID()}`);
    claimFolder(holder, "daemon");
    return { folder, release: () => rmSync(holder, { recursive: true, force: true }) };
  } finally {
    unlock();
  }
}

async function claimWhenFree(slot: string, { signal, onWait }: SharedEntry): Promise<() => void> {
  for (let tries = 0; ; tries++) {
    signal.throwIfAborted();
    try {
      return claimFolder(slot, "daemon");
    } catch (error) {
      // The lock may also be given up just as it is read.
      if (!isConflict(error) && systemCodeOf(error) !== "ENOENT") throw error;
    }
    if (tries === 1) onWait();
    await sleep(RETRY_MS);
  }
}

/** Removes one entry of a cache, unless a dataflow holds it. Taking or giving up a lease changes the entry's time. */
export async function removeUnlessLeased(slot: string): Promise<boolean> {
  try {
    const unlock = claimFolder(slot, "daemon");
    if (hasHolder(slot)) {
      unlock();
      return false;
    }
  } catch {
    return false;
  }
  // Moved aside at once, so that a removal that is cut short leaves no half of a virtualenv for the next run to use.
  const discarded = `${slot}-removed-${randomUUID()}`;
  await rename(slot, discarded);
  await rm(discarded, { recursive: true, force: true });
  return true;
}

/** The holder of a shared lease that has died holds nothing. */
function hasHolder(slot: string): boolean {
  return readdirSync(slot).some((name) => {
    try {
      if (name.startsWith("holder-")) claimFolder(join(slot, name), "daemon")();
      return false;
    } catch {
      return true;
    }
  });
}

function nameOf(identity: unknown[]): string {
  return createHash("sha256").update(JSON.stringify(identity)).digest("hex").slice(0, 16);
}

function isConflict(error: unknown): boolean {
  return error instanceof HeadraceError && error.code === "conflict";
}
