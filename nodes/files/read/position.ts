/** How far `read-file` has come. This is saved as the node's state, so its older forms must keep their meaning. */
import { createHash } from "node:crypto";
import { open, stat } from "node:fs/promises";
import { resolve } from "node:path";
import { HeadraceError, messageOf, systemCodeOf } from "../../../graph/errors.ts";
import { badInput } from "./options.ts";

/** The place from which to go on reading. */
export interface Position {
  /** The size and digest of the file that is being read, from when reading it began. */
  version: string;
  /** How many rows have been dealt with, over all files, those of other replicas included. */
  rows: number;
  /**
   * How rows are counted. A position without it counted the rows of totals, units and notes that are now skipped, so
   * reading goes on from it with those rows kept.
   */
  format?: 2;
  /**
   * For a folder or a glob: the files that it stood for at the start, with a NUL between them. As one string, the
   * list costs nothing to compare at each commit.
   */
  files?: string;
  /** Which of `files` is being read, from 0. */
  fileIndex?: number;
  /** How many rows the files before that one had. */
  rowsBefore?: number;
}

const END_BYTES = 64 * 2 ** 10;

/** Identifies a file's content, well enough to notice that it was replaced. It throws if there is no such file. */
export async function versionOf(file: string): Promise<string> {
  const stats = await stat(file).catch((error) => {
    if (systemCodeOf(error) !== "ENOENT") throw badInput(file, messageOf(error));
    throw new HeadraceError(
      "not-found",
      `there is no file ${JSON.stringify(resolve(file))} on this machine.`,
    );
  });
  if (!stats.isFile()) throw badInput(file, "it is not a regular file.");
  return `${stats.size} bytes, with the digest ${await digestOfEnds(file, stats.size)} at its ends`;
}

/** Throws unless the file is still the one that the position was taken in. */
export async function checkUnchanged(file: string, { version, rows }: Position): Promise<void> {
  const now = await versionOf(file);
  if (now === version) return;
  throw new HeadraceError(
    "conflict",
    `${file}: it has changed, with ${rows} rows read. It was ${version}, and is ${now}. Start the dataflow afresh.`,
  );
}

/** Another machine's copy has another modification time, and reading it all twice would cost too much. */
async function digestOfEnds(file: string, size: number): Promise<string> {
  const handle = await open(file).catch((error) => Promise.reject(badInput(file, messageOf(error))));
  try {
    const hash = createHash("sha256");
    for (const position of [0, Math.max(0, size - END_BYTES)]) {
      const { buffer, bytesRead } = await handle.read(Buffer.alloc(END_BYTES), 0, END_BYTES, position);
      hash.update(buffer.subarray(0, bytesRead));
    }
    return hash.digest("hex").slice(0, 12);
  } finally {
    await handle.close();
  }
}
