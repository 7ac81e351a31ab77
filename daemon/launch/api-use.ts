/**
 * Guesses whether a program will connect to its daemon, by looking for the node API in its files.
 * It is asked only about nodes without ports: the start waits for those that use the API, and not for helpers.
 */
import { closeSync, openSync, readSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import type { GraphNode } from "../../graph/graph.ts";
import { expandVariables } from "../../graph/text/variables.ts";

const MAX_FILES = 64;
const MAX_WORDS = 4096;
const CHUNK_BYTES = 2 ** 20;
/** Every binding reads this variable, so a compiled node contains its name. */
const SOCKET_VARIABLE = "HEADRACE_SOCKET";
const API_IMPORT =
  /\b(?:from|import|require)[\s(]*["']headrace["'/]|^[ \t]*(?:from|import)[ \t]+(?:[\w.]+, *)*(?:headrace|dora)\b/m;
const LOCAL_IMPORT = /["'](\.\.?\/[^"'\n]+)["']|^[ \t]*(?:from|import)[ \t]+\.?([\w.]+)/gm;
const ENDINGS = ["", ".ts", ".js", ".py", "/index.ts", "/index.js", "/__init__.py", "/__main__.py"];

/** `folders` are those in which its files are looked up, and `env` has the variables that its path may name. */
export function mayConnect(
  { program, args, connects }: GraphNode,
  folders: string[],
  env: NodeJS.ProcessEnv,
): boolean {
  const path = program.kind === "path" ? expandVariables(program.path, env) : "";
  return connects || usesNodeApi([path, ...args], [...new Set(folders)]);
}

/**
 * `words` are the program's path and arguments, which are looked up in each of `folders`. The files that they name
 * are searched, and so are the local files that those import or, in a shell script, run.
 */
export function usesNodeApi(words: string[], folders: string[]): boolean {
  if (words.some((word) => API_IMPORT.test(word))) return true;
  const files = new Set(filesNamedBy([...words, ...words.flatMap(wordsOf)], folders));
  let searched = 0;
  // A Set's iteration also visits the files that are added on the way.
  for (const file of files) {
    if (++searched > MAX_FILES) break;
    const { found, text } = search(file);
    if (found) return true;
    for (const next of filesNamedBy(referencesIn(text, file), [dirname(file), ...folders])) files.add(next);
  }
  return false;
}

function wordsOf(command: string): string[] {
  return command.split(/[\s"';&|()]+/);
}

function referencesIn(text: string, file: string): string[] {
  if (file.endsWith(".sh") || /^#!.*sh\b/.test(text)) return wordsOf(text);
  return [...text.matchAll(LOCAL_IMPORT)].map(
    // TypeScript lets an import of "./a.js" stand for a.ts.
    ([, path, module = ""]) => path?.replace(/\.js$/, "") ?? module.replaceAll(".", "/"),
  );
}

function filesNamedBy(names: string[], folders: string[]): string[] {
  return [...new Set(names)]
    .slice(0, MAX_WORDS)
    .flatMap((name) => (name ? folders.map((folder) => resolve(folder, name)) : []))
    .flatMap((path) => ENDINGS.map((ending) => path + ending).filter(isFile));
}

function isFile(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false })?.isFile() === true;
  } catch {
    return false;
  }
}

/** `text` is the start of a text file, and empty for any other. Only an executable is read to its end. */
function search(file: string): { found: boolean; text: string } {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(file, "r");
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    let bytes = chunk.subarray(0, readSync(descriptor, chunk));
    if (!bytes.includes(0)) {
      const text = bytes.toString();
      return { found: API_IMPORT.test(text) || text.includes(SOCKET_VARIABLE), text };
    }
    const executable = (statSync(file).mode & 0o111) !== 0;
    for (let position = 0; executable && bytes.length >= SOCKET_VARIABLE.length; ) {
      if (bytes.includes(SOCKET_VARIABLE)) return { found: true, text: "" };
      // Chunks overlap, so that the name is found where it crosses from one to the next.
      position += bytes.length - SOCKET_VARIABLE.length + 1;
      bytes = chunk.subarray(0, readSync(descriptor, chunk, 0, CHUNK_BYTES, position));
    }
  } catch {
    // A file that cannot be read gives no sign of the API. If it is the program, its launch reports the error.
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
  return { found: false, text: "" };
}
