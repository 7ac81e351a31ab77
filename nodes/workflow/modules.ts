/** Finds the code that a plan refers to. */
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { HeadraceError } from "../../graph/errors.ts";
import type { Reference } from "../../graph/workflow/plan.ts";
import type { Untyped } from "../../node-api/runtime/inputs/events.ts";
import { type Component, partsIn, type Trigger } from "../../node-api/typescript/workflow/components.ts";

export function importFrom(folder: string, module: string): Promise<Record<string, Untyped>> {
  return import(pathToFileURL(resolve(folder, module)).href);
}

export async function findComponent(folder: string, { name, module }: Reference): Promise<Component> {
  const exported = await (module ? importFrom(folder, module) : import("./components.ts"));
  return partsIn("component", exported).get(name) ?? missing(name, module);
}

export async function findTrigger(folder: string, { name, module }: Reference): Promise<Trigger> {
  const exported = await (module ? importFrom(folder, module) : import("./triggers/index.ts"));
  return partsIn("trigger", exported).get(name) ?? missing(name, module);
}

export function missing(name: string, module = "this release"): never {
  throw new HeadraceError("not-found", `On this machine, ${module} does not have "${name}".`);
}
