/** Imports a dataflow's plugins. That runs their authors' code, so no daemon or coordinator may do it. */
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { HeadraceError, messageOf } from "../../../graph/errors.ts";
import { type Extension, type Hooks, isPlugin, type Plugin } from "./plugin.ts";

/** Something that a plugin adds, and the path of that plugin. */
export interface Added<What> {
  plugin: string;
  what: What;
}

export class Plugins {
  readonly schemes = new Map<string, Added<NonNullable<Plugin["schemes"]>[string]>>();
  readonly hooks: Added<Hooks>[] = [];
  readonly #extensions = new Map<string, Added<Extension>>();

  static async load(paths: string[], folder: string): Promise<Plugins> {
    const plugins = new Plugins();
    for (const path of new Set(paths)) {
      const file = resolve(folder, path);
      if (!existsSync(file))
        throw new HeadraceError("not-found", `There is no plugin "${path}" in the dataflow's folder.`);
      const module = await blaming(path, "could not be loaded", () => import(pathToFileURL(file).href));
      if (!isPlugin(module.default))
        throw new HeadraceError(
          "invalid",
          `"${path}" is not a plugin. It needs "export default plugin({ ... })".`,
        );
      const { schemes = {}, extensions = {}, hooks } = module.default;
      add(plugins.schemes, schemes, path);
      add(plugins.#extensions, extensions, path);
      if (hooks) plugins.hooks.push({ plugin: path, what: hooks });
    }
    return plugins;
  }

  /** The longest ending wins. */
  extensionOf(file: string): Added<Extension> | undefined {
    const matches = [...this.#extensions].filter(([ending]) => file.endsWith(ending));
    return matches.sort(([a], [b]) => b.length - a.length)[0]?.[1];
  }
}

/** Runs a plugin's code, and names the plugin if that throws. */
export async function blaming<T>(plugin: string, failed: string, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (cause) {
    throw new HeadraceError("failed", `The plugin "${plugin}" ${failed}: ${messageOf(cause)}`, { cause });
  }
}

function add<What>(all: Map<string, Added<What>>, more: Record<string, What>, plugin: string): void {
  for (const [name, what] of Object.entries(more)) {
    const rival = all.get(name)?.plugin;
    if (rival)
      throw new HeadraceError(
        "invalid",
        `The plugins "${rival}" and "${plugin}" both handle "${name}". Keep one.`,
      );
    all.set(name, { plugin, what });
  }
}
