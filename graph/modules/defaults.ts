/** What a node takes from the modules around it: `deploy`, `env`, `build` and the parameters' variables. */

import type { Path } from "../problems.ts";
import { isMapping } from "../schema/values.ts";
import { joinScripts } from "../text/scripts.ts";
import { escapeDollars } from "../text/variables.ts";
import { type Draft, mappingOf } from "./draft.ts";
import { variableOf } from "./params.ts";
import { directoryKeysOf, rebaseDirectory } from "./paths.ts";
import { below, type Place, type Scope, textOf } from "./scope.ts";

/** The nearest setting wins. */
export function applyDefaults(draft: Draft, scope: Scope): void {
  const node = mappingOf(draft.entry);
  const custom = mappingOf(node.custom);
  const variables = new Map<string, { value: string; place: Place }>();
  const builds: (string | null | undefined)[] = [];
  for (let { use } = scope; use; use = use.parent.use) {
    const { keys, place, parent, file } = use;
    const { working_dir: directory, ...deploy } = keys.deploy ?? {};
    const inherits = directory && directoryKeysOf(node).length === 0;
    const defaults = inherits ? { ...deploy, working_dir: rebaseDirectory(directory, parent) } : deploy;
    const key = node._unstable_deploy ? "_unstable_deploy" : "deploy";
    if (keys.deploy) underlay(draft, node, [key], defaults, below(place, "deploy"));

    for (const [index, layer] of [...[keys.env ?? []].flat().entries()].reverse()) {
      for (const [name, value] of Object.entries(layer)) {
        const path = Array.isArray(keys.env) ? [index, name] : [name];
        if (!variables.has(name)) variables.set(name, { value, place: below(place, "env", ...path) });
      }
    }
    builds.unshift(keys.build, file.build);
  }
  for (const [name, { text }] of scope.params) {
    const place = below(scope.use?.place ?? draft.place, "params", name);
    variables.set(variableOf(name), { value: escapeDollars(text), place });
  }
  addVariables(draft, variables);

  const builder = (custom.build ?? undefined) === undefined ? node : custom;
  const own = textOf(builder.build ?? "");
  if (own !== undefined && builds.some(Boolean)) builder.build = joinScripts([...builds, own]);
}

/** Sets what `holder` lacks under the last key of `path`, key by key. */
function underlay(
  draft: Draft,
  holder: Record<string, unknown>,
  path: Path,
  value: unknown,
  place: Place,
): void {
  const key = String(path.at(-1));
  if (value === null || value === undefined) return;
  if (!Object.hasOwn(holder, key) || holder[key] === null) {
    holder[key] = isMapping(value) ? {} : value;
    draft.borrow(path, place);
  }
  const own = holder[key];
  if (!isMapping(value) || !isMapping(own)) return;
  for (const [name, item] of Object.entries(value))
    underlay(draft, own, [...path, name], item, below(place, name));
}

function addVariables(draft: Draft, variables: Map<string, { value: string; place: Place }>): void {
  const node = mappingOf(draft.entry);
  const layers = [node, mappingOf(node.custom)].flatMap(({ env, envs }) => [env, envs].flat());
  for (const name of layers.flatMap((layer) => Object.keys(mappingOf(layer)))) variables.delete(name);
  if (variables.size === 0) return;

  node.env ??= {};
  const path = Array.isArray(node.env) ? ["env", node.env.push({}) - 1] : ["env"];
  const layer = mappingOf([node.env].flat().at(-1));
  for (const [name, { value, place }] of variables) {
    layer[name] = value;
    draft.borrow([...path, name], place);
  }
}
