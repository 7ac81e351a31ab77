/** Keeps the entries of one folder within an age and a total size, by removing those that were used longest ago. */
import { lstat, readdir } from "node:fs/promises";
import { join } from "node:path";

export const HOUR_MS = 3_600_000;
export const DAY_MS = 24 * HOUR_MS;

export interface DiskLimits {
  maxAgeMs: number;
  maxBytes: number;
}

export interface Pruning extends DiskLimits {
  /** Whether the entry of this name may be removed at all. It is asked again just before the removal. */
  isIdle(name: string): boolean;
  /** `entry`: its own modification time says when it was last used. `contents`: the last change anywhere in it does. */
  usedBy: "entry" | "contents";
  /** Resolves to false if the entry turned out to be in use. */
  remove(path: string): Promise<boolean>;
  now: number;
  signal: AbortSignal;
}

/** What was used within this time is not removed for its size, so that a result can still be fetched. */
const SPARED_MS = DAY_MS;

/** Only idle entries count towards the size. */
export async function pruneFolder(folder: string, pruning: Pruning): Promise<void> {
  const { isIdle, usedBy, remove, maxAgeMs, maxBytes, now, signal } = pruning;
  const idle = async (): Promise<string[]> => (await readdir(folder).catch(() => [])).filter(isIdle);
  // Measuring takes longer than a short-lived daemon may have, so what is plainly too old goes first.
  for (const name of usedBy === "entry" ? await idle() : []) {
    const stats = await lstat(join(folder, name)).catch(() => undefined);
    if (stats && now - stats.mtimeMs > maxAgeMs && isIdle(name)) await remove(join(folder, name));
  }
  const entries: { name: string; bytes: number; usedAt: number }[] = [];
  for (const name of await idle()) {
    const { bytes, changedAt, modifiedAt } = await measure(join(folder, name), signal);
    entries.push({ name, bytes, usedAt: usedBy === "entry" ? modifiedAt : changedAt });
  }
  let total = entries.reduce((sum, { bytes }) => sum + bytes, 0);
  for (const { name, bytes, usedAt } of entries.sort((a, b) => a.usedAt - b.usedAt)) {
    signal.throwIfAborted();
    const age = now - usedAt;
    const isDue = age > maxAgeMs || (total > maxBytes && age > SPARED_MS);
    if (isDue && isIdle(name) && (await remove(join(folder, name)))) total -= bytes;
  }
}

interface Extent {
  bytes: number;
  /** Of the path itself. */
  modifiedAt: number;
  /** Of anything in it. Unlike the modification time, this cannot be set by a node or an archive. */
  changedAt: number;
}

/** Links are not followed, and what disappears meanwhile counts as nothing. */
async function measure(path: string, signal: AbortSignal): Promise<Extent> {
  signal.throwIfAborted();
  const stats = await lstat(path).catch(() => undefined);
  if (!stats) return { bytes: 0, modifiedAt: 0, changedAt: 0 };
  const extent = { bytes: stats.blocks * 512, modifiedAt: stats.mtimeMs, changedAt: stats.ctimeMs };
  for (const name of stats.isDirectory() ? await readdir(path).catch(() => []) : []) {
    const inner = await measure(join(path, name), signal);
    extent.bytes += inner.bytes;
    extent.changedAt = Math.max(extent.changedAt, inner.changedAt);
  }
  return extent;
}
