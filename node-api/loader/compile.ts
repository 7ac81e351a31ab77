/** Turns one source file into a module that this Node can run. esbuild is loaded only when the cache misses. */
import { createHash } from "node:crypto";
import { createRequire } from "node:module";
import { basename } from "node:path";
import type * as Esbuild from "esbuild";
import { readCached, writeCached } from "./cache.ts";

/** The `code` of the error for a file that does not parse. A class would not survive the hooks' thread. */
export const SYNTAX_ERROR = "HEADRACE_SYNTAX";

const require = createRequire(import.meta.url);

export function compile(source: string, file: string): string {
  const options: Esbuild.TransformOptions = {
    loader: file.endsWith("js") ? "js" : file.endsWith("x") ? "tsx" : "ts",
    target: `node${process.versions.node}`,
    sourcemap: "inline",
    sourcesContent: false,
    // A relative URL, so that every dataflow's copy of a file shares one entry.
    sourcefile: `./${encodeURIComponent(basename(file))}`,
  };
  const key = createHash("sha256")
    .update(JSON.stringify([require("esbuild/package.json").version, options]))
    .update(source)
    .digest("hex");
  const cached = readCached(key);
  if (cached !== undefined) return cached;

  try {
    const { code } = loadEsbuild().transformSync(source, options);
    writeCached(key, code);
    return code;
  } catch (error) {
    const problem = (error as Partial<Esbuild.TransformFailure>).errors?.[0];
    throw problem?.location ? syntaxError(file, problem.text, problem.location) : error;
  }
}

/** Without its worker thread, esbuild starts a process for each call and waits for it, so none stays behind. */
function loadEsbuild(): typeof Esbuild {
  const before = process.env.ESBUILD_WORKER_THREADS;
  process.env.ESBUILD_WORKER_THREADS = "0";
  try {
    return require("esbuild");
  } finally {
    if (before === undefined) delete process.env.ESBUILD_WORKER_THREADS;
    else process.env.ESBUILD_WORKER_THREADS = before;
  }
}

function syntaxError(file: string, text: string, { line, column, lineText }: Esbuild.Location): SyntaxError {
  // esbuild counts columns in bytes.
  const offset = Buffer.from(lineText).subarray(0, column).toString().length;
  const start = Math.max(0, offset - 80);
  const excerpt = lineText.slice(start, offset + 40).replace(/\p{Cc}/gu, " ");
  const pointer = `${" ".repeat(offset - start)}^`;
  const message = `${file}:${line}:${offset + 1}  syntax error: ${text}\n  ${excerpt}\n  ${pointer}`;
  return Object.assign(new SyntaxError(message), { code: SYNTAX_ERROR, stack: message });
}
