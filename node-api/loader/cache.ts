/** Compiled files on disk, shared by all of a user's nodes. It only saves time, so no failure here is an error. */
import { randomUUID } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import Module from "node:module";
import { join } from "node:path";
import { homeFolder } from "../../mesh/package.ts";

const MAX_ENTRIES = 2000;
const MAX_BYTES = 64 * 2 ** 20;
/** Pruning looks at every entry, which is too slow to repeat for each file of a large project. */
const WRITES_BETWEEN_PRUNES = 100;
const STARTS_BETWEEN_PRUNES = 100;

let writes = 0;

function cacheFolder(): string {
  return join(homeFolder(), "cache", "compiled");
}

/** An entry ends with its key, so one that a power cut left short reads as a miss. */
function trailer(key: string): string {
  return `\n// ${key}\n`;
}

export function readCached(key: string): string | undefined {
  try {
    const text = readFileSync(join(cacheFolder(), key), "utf8");
    return text.endsWith(trailer(key)) ? text.slice(0, -trailer(key).length) : undefined;
  } catch {
    return undefined;
  }
}

export function writeCached(key: string, code: string): void {
  try {
    const folder = cacheFolder();
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    const draft = join(folder, `${key}.${randomUUID()}`);
    writeFileSync(draft, code + trailer(key), { mode: 0o600 });
    renameSync(draft, join(folder, key));
    if (writes++ % WRITES_BETWEEN_PRUNES === 0) prune(folder);
  } catch {
    // A read-only or full home: the file is compiled again next time.
  }
}

/** Has V8 keep the code that it compiles from now on, for later processes. Node 20 has no such cache. */
export function useCompileCache(): void {
  const { enableCompileCache, getCompileCacheDir } = Module as {
    enableCompileCache?(folder: string): unknown;
    getCompileCacheDir?(): string | undefined;
  };
  // A cache that is on already is the user's own.
  if (!enableCompileCache || getCompileCacheDir?.()) return;
  try {
    const folder = join(homeFolder(), "cache", "v8");
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    // Node keeps a folder for each of its versions, with an entry for each path, and never removes one.
    if (Math.random() * STARTS_BETWEEN_PRUNES < 1)
      for (const version of readdirSync(folder)) prune(join(folder, version));
    enableCompileCache(folder);
  } catch {
    // A read-only home: V8 compiles as it would without a cache.
  }
}

function prune(folder: string): void {
  const newestFirst = readdirSync(folder)
    .flatMap((name) => {
      const path = join(folder, name);
      const stats = statSync(path, { throwIfNoEntry: false });
      return stats ? [{ path, size: stats.size, time: stats.mtimeMs }] : [];
    })
    .sort((a, b) => b.time - a.time);
  let bytes = 0;
  for (const [index, { path, size }] of newestFirst.entries()) {
    bytes += size;
    if (index >= MAX_ENTRIES || bytes > MAX_BYTES) rmSync(path, { force: true });
  }
}
