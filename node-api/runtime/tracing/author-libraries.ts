/** Finds the OpenTelemetry libraries that a node's author loaded before Headrace, so that they can be joined to it. */
import { createRequire, syncBuiltinESMExports } from "node:module";
import type * as api from "@opentelemetry/api";

const load = createRequire(import.meta.url);
const API_ENTRY = /\/@opentelemetry\/api\/build\/src\/index\.js$/;

/** Every copy of `@opentelemetry/api` in this process. Instrumentation libraries bring one of their own. */
export function loadedApis(): (typeof api)[] {
  return Object.entries(load.cache).flatMap(([file, module]) =>
    API_ENTRY.test(file) && module?.loaded ? [module.exports] : [],
  );
}

/**
 * An instrumentation library patches a module when that is next loaded with `require`, and a node's files use `import`.
 * So the modules of Node that such libraries patch are required here, and the patches are passed on to importers.
 * Returns whether there is such a library.
 */
export function applyInstrumentations(): boolean {
  if (!Object.keys(load.cache).some((file) => file.includes("/@opentelemetry/instrumentation/")))
    return false;
  for (const name of ["http", "https", "net", "dns"]) load(name);
  syncBuiltinESMExports();
  return true;
}
