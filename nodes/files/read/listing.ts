/** Finds the files that a name, a folder or a glob stands for, in an order that is the same on every machine. */
import { readdir, stat } from "node:fs/promises";
import { basename, isAbsolute, join, resolve } from "node:path";
import { HeadraceError, messageOf, systemCodeOf } from "../../../graph/errors.ts";
import { quote } from "../../../graph/problems.ts";
import { type Format, readableFormatOf } from "../formats.ts";
import { badInput } from "./options.ts";

const MAX_FILES = 10_000;
/** Hidden files, Spark's markers, Excel's lock files, and what `write-file` has not finished. */
const NOT_DATA = /^(?:\.|~\$|_(?:SUCCESS|metadata|common_metadata|started_\d+|committed_\d+)$)|\.partial$/;

/**
 * The files of a folder or a glob, in order. Undefined if `name` is one file, or is no glob and does not exist.
 * What a folder holds besides is named in a warning.
 */
export async function listFiles(
  name: string,
  format: Format | undefined,
  warn: (message: string) => void,
): Promise<string[] | undefined> {
  const stats = await stat(name).catch((error) => {
    if (systemCodeOf(error) !== "ENOENT") throw badInput(name, messageOf(error));
  });
  if (stats ? !stats.isDirectory() : !/[*?[{]/.test(name)) return undefined;
  const files = stats ? await filesIn(name, format, warn) : await filesMatching(name);
  if (files.length === 0) {
    const problem = stats ? "the folder has no file to read" : "no file on this machine matches it";
    throw new HeadraceError("not-found", `${JSON.stringify(resolve(name))}: ${problem}.`);
  }
  if (files.length > MAX_FILES)
    throw badInput(
      name,
      `it stands for ${files.length} files, and the limit is ${MAX_FILES}. Use a narrower glob.`,
    );
  const keys = new Map(files.map((file) => [file, sortKey(file)]));
  return files.sort((a, b) => ((keys.get(a) as string) < (keys.get(b) as string) ? -1 : 1));
}

async function filesIn(folder: string, format: Format | undefined, warn: (message: string) => void) {
  const files: string[] = [];
  const skipped: string[] = [];
  for (const name of (await readdir(folder)).filter((entry) => !NOT_DATA.test(entry)).sort()) {
    const path = join(folder, name);
    const stats = await stat(path).catch((error) => Promise.reject(badInput(path, messageOf(error))));
    if (stats.isFile() && (format ?? readableFormatOf(name))) files.push(path);
    else skipped.push(stats.isDirectory() ? `${name}/` : name);
  }
  if (skipped.length > 0) {
    const names = skipped.slice(0, 5).map(quote).join(", ");
    const more = skipped.length > 5 ? ` and ${skipped.length - 5} more` : "";
    warn(
      `${folder}: skipped ${names}${more}. For subfolders use a glob with **, and for other names set "format".`,
    );
  }
  return files;
}

async function filesMatching(pattern: string): Promise<string[]> {
  const { glob } = await import("tinyglobby");
  // Folders are often called "data (2)", and parentheses would otherwise be part of the pattern.
  const literal = pattern.replace(/(?<!\\)[()]/g, "\\$&");
  const files = await glob(literal, { absolute: isAbsolute(pattern), expandDirectories: false });
  return files.filter((file) => !NOT_DATA.test(basename(file)));
}

/** Orders by character, whatever the locale, but runs of digits by their value: `part-2` comes before `part-10`. */
function sortKey(file: string): string {
  const padded = file.normalize("NFC").replace(/\d+/g, (digits) => digits.padStart(30, "0"));
  return `${padded}\0${file}`;
}
