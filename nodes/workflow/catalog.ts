/** Describes components and triggers for the checks of a workflow. */
import { messageOf } from "../../graph/errors.ts";
import { quote } from "../../graph/problems.ts";
import type { Catalog, Signature } from "../../graph/workflow/catalog.ts";
import { DEFAULT_OUTCOME } from "../../graph/workflow/plan.ts";
import { conform } from "../../node-api/runtime/operator-host/schema.ts";
import { type Ports, partsIn } from "../../node-api/typescript/workflow/components.ts";
import * as components from "./components.ts";
import * as triggers from "./triggers/index.ts";

export function builtinCatalog(): Catalog {
  const catalog: Catalog = { components: new Map(), triggers: new Map() };
  addTo(catalog, { ...components, ...triggers });
  return catalog;
}

/** Returns what is wrong with the module, if anything. */
export function addTo(catalog: Catalog, moduleExports: object, module?: string): string | undefined {
  const found = [
    ...[...partsIn("component", moduleExports)].map(([name, { inports, outports, outcomes }]) => ({
      into: catalog.components,
      name,
      ...signatureOf(`the component ${quote(name)}`, inports, {
        [DEFAULT_OUTCOME]: outports ?? {},
        ...outcomes,
      }),
    })),
    ...[...partsIn("trigger", moduleExports)].map(([name, { config, outports = {} }]) => ({
      into: catalog.triggers,
      name,
      ...signatureOf(`the trigger ${quote(name)}`, config, { [DEFAULT_OUTCOME]: outports }),
    })),
  ];
  for (const { into, ...entry } of found) {
    if (into.has(entry.name)) return `has ${entry.title} a second time. Give it another name or scope.`;
    into.set(entry.name, { ...entry, module });
  }
  return found.length === 0 ? "exports no component and no trigger." : undefined;
}

function signatureOf(title: string, inports: Ports = {}, outcomes: Record<string, Ports>): Signature {
  const checks = Object.entries(inports).map(([name, type]) => {
    const check = (value: unknown): string | undefined => {
      try {
        return void conform(type, value, quote(name));
      } catch (error) {
        return messageOf(error).replace(/\.$/, "");
      }
    };
    return [name, check] as const;
  });
  return {
    title,
    inports: new Map(checks),
    outcomes: new Map(Object.entries(outcomes).map(([name, ports]) => [name, Object.keys(ports)])),
  };
}
