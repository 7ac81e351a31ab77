/** The packages that a node file may import without installing them, and where each comes from. */
import { existsSync } from "node:fs";
import Module, { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { distFile } from "../../mesh/package.ts";

const SUPPLIED = /^(headrace|apache-arrow|zod|@opentelemetry\/api)(\/|$)/;
const ARROW_ENTRY = /^apache-arrow(\/Arrow(\.node|\.dom)?(\.m?js)?)?$/;

/** What to resolve from Headrace's own folder in place of `specifier`, if Headrace supplies it to `importer`. */
export function suppliedAs(specifier: string, importer: string): string | undefined {
  const name = SUPPLIED.exec(specifier)?.[1];
  if (name === undefined) return undefined;
  if (specifier === "headrace") return "./index.js";
  if (ARROW_ENTRY.test(specifier)) return "./arrow.js";
  // The node API must match its daemon, and Arrow the node API. The others are the author's to choose.
  const always = name === "headrace" || name === "apache-arrow";
  return always || !isInstalled(name, dirname(importer)) ? specifier : undefined;
}

function isInstalled(name: string, folder: string): boolean {
  if (existsSync(join(folder, "node_modules", name))) return true;
  return folder !== dirname(folder) && isInstalled(name, dirname(folder));
}

type ResolveFilename = (request: string, parent?: { filename?: string | null }, ...rest: unknown[]) => string;

/** Node 20's module hooks do not see `require`, and it has no public way to extend it. */
export function supplyToRequire(): void {
  const internals = Module as unknown as { _resolveFilename: ResolveFilename };
  const original = internals._resolveFilename;
  const home = distFile("index.js");
  internals._resolveFilename = (request, parent, ...rest) => {
    const importer = parent?.filename;
    const supplied = importer && importer !== home ? suppliedAs(request, importer) : undefined;
    return supplied ? createRequire(home).resolve(supplied) : original.call(Module, request, parent, ...rest);
  };
}
