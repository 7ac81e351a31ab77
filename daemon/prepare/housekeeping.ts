/** Bounds what a machine's disk gathers with age: what ended dataflows have left, and the user's caches. */
import { rm, stat, utimes, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { messageOf } from "../../graph/errors.ts";
import { homeFolder } from "../../mesh/package.ts";
import { removeUnlessLeased } from "./cache-lease.ts";
import { DAY_MS, type DiskLimits, HOUR_MS, type Pruning, pruneFolder } from "./disk-limits.ts";

const GiB = 2 ** 30;
const MONTH_MS = 30 * DAY_MS;

export const HOUSEKEEPING_MS = HOUR_MS;

export const DISK_LIMITS = {
  logs: { maxAgeMs: MONTH_MS, maxBytes: GiB },
  dataflows: { maxAgeMs: MONTH_MS, maxBytes: 10 * GiB },
  bundles: { maxAgeMs: HOUR_MS, maxBytes: Number.POSITIVE_INFINITY },
  virtualenvs: { maxAgeMs: MONTH_MS, maxBytes: 20 * GiB },
  environments: { maxAgeMs: MONTH_MS, maxBytes: 40 * GiB },
  clones: { maxAgeMs: MONTH_MS, maxBytes: 20 * GiB },
  confined: { maxAgeMs: MONTH_MS, maxBytes: 100 * GiB },
  downloads: { maxAgeMs: MONTH_MS, maxBytes: 10 * GiB },
} satisfies Record<string, DiskLimits>;

export interface Housekeeping {
  folders: { logs: string; dataflows: string; bundles: string };
  /** The ids of the dataflows that are running, and the digests of their bundles and downloads, as of now. */
  inUse(): ReadonlySet<string>;
  log(line: string): void;
  signal: AbortSignal;
}

/** The id of the dataflow, or the digest, that a file in the data folder is named after. */
export function ownerOf(name: string): string | undefined {
  return /^([0-9a-f]{12}|[0-9a-f]{64})([.-]|$)/.exec(name)?.[1];
}

/** What cannot be removed is logged, and does not keep the rest from being removed. */
export async function keepHouse(
  { folders, inUse, log, signal }: Housekeeping,
  now = Date.now(),
  limits = DISK_LIMITS,
): Promise<void> {
  const isIdle = (name: string): boolean => {
    const owner = ownerOf(name);
    // What the nodes of an earlier version wrote has been moved aside, and the running one does not use it.
    return owner !== undefined && (!inUse().has(owner) || /-written-\d+$/.test(name));
  };
  const prune = (
    kind: keyof typeof limits,
    folder: string,
    rules: Pick<Pruning, "isIdle" | "usedBy" | "remove">,
  ) =>
    pruneFolder(folder, {
      ...limits[kind],
      ...rules,
      now,
      signal,
      async remove(path) {
        try {
          const removed = await rules.remove(path);
          if (removed && kind !== "bundles")
            log(`Removed ${path}, which was past the limits on age and size.`);
          return removed;
        } catch (error) {
          log(`Could not remove ${path}: ${messageOf(error)}`);
          return false;
        }
      },
    });

  const cache = join(homeFolder(), "cache");
  // Other daemons share the downloads, and learn from their times that they are in use.
  for (const digest of inUse())
    await utimes(join(cache, "downloads", digest), now / 1000, now / 1000).catch(() => {});
  for (const kind of ["logs", "dataflows", "bundles"] as const)
    await prune(kind, folders[kind], { isIdle, usedBy: "contents", remove });

  // Measuring the caches is slow, and each `headrace run` starts a daemon, so the user's daemons take turns.
  const stamp = join(cache, "pruned");
  const prunedAt = await stat(stamp).then(
    ({ mtimeMs }) => mtimeMs,
    () => 0,
  );
  if (Math.abs(now - prunedAt) < HOUSEKEEPING_MS / 2) return;
  await prune("downloads", join(cache, "downloads"), { isIdle, usedBy: "entry", remove });
  for (const kind of ["virtualenvs", "environments", "clones", "confined"] as const)
    await prune(kind, join(cache, kind), { isIdle: () => true, usedBy: "entry", remove: removeUnlessLeased });
  // There may be no cache, or a read-only one.
  await writeFile(stamp, "").catch(() => {});
}

async function remove(path: string): Promise<boolean> {
  await rm(path, { recursive: true, force: true });
  return true;
}
