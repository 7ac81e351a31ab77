/** What packing and unpacking agree on: the format's version, its limits, and what a bundle may hold. */

/** The comment of the global pax header that opens every bundle. */
export const FORMAT = "headrace bundle 1";

export const BLOCK_BYTES = 512;
export const MAX_BUNDLE_BYTES = 512 * 2 ** 20;

export interface Limits {
  packedBytes: number;
  unpackedBytes: number;
  /** Files, links and folders. */
  entries: number;
}

export const LIMITS: Limits = { packedBytes: MAX_BUNDLE_BYTES, unpackedBytes: 2 * 2 ** 30, entries: 100_000 };

/** Paths are relative, with `/` between their parts. A folder comes before what it holds. */
export type Entry =
  | { kind: "folder"; path: string }
  | { kind: "file"; path: string; size: number; executable: boolean }
  | { kind: "link"; path: string; target: string };

export function paddingAfter(size: number): number {
  return (BLOCK_BYTES - (size % BLOCK_BYTES)) % BLOCK_BYTES;
}

/**
 * Why a link cannot be in a bundle, if it cannot. A link may climb through its own real parent folders
 * and then only descend. Since every link obeys that, no chain of them leads outside, on any file system.
 */
export function linkProblem(path: string, target: string): string | undefined {
  if (target.startsWith("/")) return "is absolute";
  const parts = target.split("/").filter((part) => part !== "" && part !== ".");
  const climbs = parts.filter((part) => part === "..").length;
  if (parts.slice(climbs).includes("..")) return 'has ".." after a name, so it could lead outside the folder';
  return climbs >= path.split("/").length ? "leads outside the folder" : undefined;
}
