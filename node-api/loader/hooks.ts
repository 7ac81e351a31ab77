/**
 * Node's module hooks. Each either answers at once or ends by calling the next hook, never looking at
 * its result, so the same functions serve as synchronous and as asynchronous hooks.
 */
import { readFileSync, statSync } from "node:fs";
import type { LoadFnOutput, LoadHookContext, ResolveHookContext } from "node:module";
import { fileURLToPath, pathToFileURL } from "node:url";
import { compileFunction } from "node:vm";
import { distFile } from "../../mesh/package.ts";
import { compile } from "./compile.ts";
import { suppliedAs } from "./supplied.ts";

const distUrl = pathToFileURL(distFile("/")).href;
const TYPESCRIPT = /\.(ts|mts|tsx)$/;
const ENDINGS = [".ts", ".tsx", ".mts", ".js", ".mjs"];

type Next<Context, Result> = (subject: string, context: Context) => Result;

export function resolve<Result>(
  specifier: string,
  context: ResolveHookContext,
  next: Next<ResolveHookContext, Result>,
): Result {
  const { parentURL } = context;
  if (!parentURL?.startsWith("file:") || isRequire(context)) return next(specifier, context);
  if (/^(\.\.?(\/|$)|\/|file:)/.test(specifier)) return next(completed(specifier, parentURL), context);
  const supplied = suppliedAs(specifier, fileURLToPath(parentURL));
  if (supplied) return next(supplied, { ...context, parentURL: `${distUrl}index.js` });
  return next(specifier, context);
}

export function load<Result>(
  url: string,
  context: LoadHookContext,
  next: Next<LoadHookContext, Result>,
): Result | LoadFnOutput {
  if (!url.startsWith("file:") || url.startsWith(distUrl)) return next(url, context);
  const file = fileURLToPath(url);
  const isAuthorsScript = /\.m?js$/.test(file) && !file.includes("/node_modules/") && !isRequire(context);
  if (!TYPESCRIPT.test(file) && !isAuthorsScript) return next(url, context);
  const source = readFileSync(file, "utf8");
  if (file.endsWith(".js") && parsesAsCommonJs(source)) return next(url, context);
  return { format: "module", source: compile(source, file), shortCircuit: true };
}

function isRequire({ conditions }: { conditions?: Iterable<string> }): boolean {
  return [...(conditions ?? [])].includes("require");
}

/** Finds the file that an import means when it has no ending, or ends in `.js` for a TypeScript file. */
function completed(specifier: string, parentUrl: string): string {
  const url = new URL(specifier, parentUrl);
  if (url.href.startsWith(distUrl)) return specifier;
  const path = fileURLToPath(url);
  const found = [
    path,
    ...(/\.m?js$/.test(path) ? [path.replace(/js$/, "ts"), path.replace(/js$/, "tsx")] : []),
    ...ENDINGS.map((ending) => path + ending),
    ...ENDINGS.map((ending) => `${path}/index${ending}`),
  ].find(isFile);
  return found === undefined || found === path
    ? specifier
    : pathToFileURL(found).href + url.search + url.hash;
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** `import`, `export` and top-level `await` all fail here, whatever the nearest package.json claims. */
function parsesAsCommonJs(source: string): boolean {
  try {
    compileFunction(source, ["exports", "require", "module", "__filename", "__dirname"]);
    return true;
  } catch {
    return false;
  }
}
