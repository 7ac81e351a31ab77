/**
 * Node 20 runs module hooks on a thread of their own, which costs each node 15 MB and half of its start-up time.
 * Its internals no longer change, so where they are exposed the hooks are put on this thread instead.
 */
import { createRequire } from "node:module";
import type { Untyped } from "../events.ts";
import { load, resolve } from "./hooks.ts";

/** Returns false if it cannot be done. `useThread` is called if the author registers hooks of their own. */
export function hookThisThread(useThread: () => void): boolean {
  if (!process.version.startsWith("v20.") || !process.execArgv.includes("--expose-internals")) return false;
  const internal = (name: string): Untyped => createRequire(import.meta.url)(`internal/modules/esm/${name}`);
  const loader = internal("loader").getOrInitializeCascadedLoader?.();
  const { defaultLoad, defaultLoadSync } = internal("load");
  // Hooks that came first, from NODE_OPTIONS, would be displaced.
  if (
    !loader?.setCustomizations ||
    !defaultLoadSync ||
    /--(import|require|.*loader)|-r /.test(process.env.NODE_OPTIONS ?? "")
  )
    return false;

  const resolveSync = (specifier: string, parentURL: string, importAttributes: Untyped): unknown =>
    resolve(specifier, { parentURL, importAttributes, conditions: [] } as Untyped, (next, context) =>
      loader.defaultResolve(next, context.parentURL, importAttributes),
    );
  const loadWith = (next: (url: string, context: object) => object) => (url: string, context: Untyped) => {
    const loaded = load(url, context, next);
    return "shortCircuit" in loaded ? { ...loaded, responseURL: url } : loaded;
  };
  loader.setCustomizations({
    allowImportMetaResolve: true,
    resolve: async (...args: Parameters<typeof resolveSync>) => resolveSync(...args),
    resolveSync,
    load: loadWith(defaultLoad),
    loadSync: loadWith(defaultLoadSync),
    importMetaInitialize: internal("initialize_import_meta").initializeImportMeta,
    forceLoadHooks() {},
    register(...args: unknown[]) {
      loader.setCustomizations(null);
      useThread();
      return loader.register(...args);
    },
  });
  return true;
}
