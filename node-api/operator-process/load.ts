/** Finds and imports the operators that a node names. */
import { existsSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { HeadraceError } from "../../graph/errors.ts";
import type { OperatorSpec } from "../../graph/graph.ts";
import { withoutSecrets } from "../../graph/text/urls.ts";
import { expandVariables } from "../../graph/text/variables.ts";
import type { Setup } from "../../mesh/protocol/node.ts";
import { isOperator, type Operator } from "../runtime/operator-host/definition.ts";
import type { Hosted } from "../runtime/operator-host/host.ts";
import { operatorIn } from "../typescript/builder/member.ts";
import { type LoadContext, locate } from "../typescript/plugins/locate.ts";
import { blaming, Plugins } from "../typescript/plugins/plugins.ts";

type Exports = Record<string, unknown>;

/** A script, and after the `#` a member of the graph that it exports. */
const MEMBER = /^(.*?\.[cm]?[jt]sx?(?:\?[^#]*)?)#(.+)$/s;

export async function loadOperators({ node, folder, plugins = [] }: Setup): Promise<Hosted[]> {
  const loadContext = {
    folder,
    plugins: await Plugins.load(plugins, folder),
    findLocal: (path: string) => findLocal(path, folder),
  };
  // Many operators often share one file, and each import is a round trip to the loader's thread.
  const modules = new Map<string, Promise<Exports>>();
  return Promise.all(
    (node.operators ?? []).map(async (spec) => {
      if (spec.kind) return { ...spec, operator: await loadForeign(spec, loadContext) };
      const [, path = spec.path, member] = MEMBER.exec(spec.path) ?? [];
      const key = `${spec.sha256} ${path}`;
      const loading = modules.get(key) ?? load({ ...spec, path }, loadContext);
      modules.set(key, loading);
      const operator = member === undefined ? (await loading).default : operatorIn(await loading, member);
      if (isOperator(operator)) return { ...spec, operator };
      throw new HeadraceError(
        "invalid",
        `The default export of "${withoutSecrets(path)}" is not an operator, source, vertex or sink.`,
      );
    }),
  );
}

async function load({ path, sha256 }: OperatorSpec, loadContext: LoadContext): Promise<Exports> {
  const file = await locate(expandVariables(path, process.env), sha256, loadContext);
  const extension = loadContext.plugins.extensionOf(file);
  if (!extension) return import(pathToFileURL(file).href);
  const { plugin, what } = extension;
  return blaming(plugin, `could not make an operator of "${withoutSecrets(path)}"`, async () => {
    if (!("operator" in what))
      throw new Error('it runs such files as commands. Make the file the "path" of a node.');
    const operator = await what.operator(file);
    if (isOperator(operator)) return { default: operator };
    throw new Error("what it returned is not an operator, source, vertex or sink.");
  });
}

/** Each kind's code is loaded only by the nodes that need it. */
async function loadForeign(
  { kind, path, sha256 }: OperatorSpec,
  loadContext: LoadContext,
): Promise<Operator> {
  const find = kind === "shared-library" ? findLibrary : findLocal;
  const file = await locate(expandVariables(path, process.env), sha256, {
    ...loadContext,
    findLocal: (local) => find(local, loadContext.folder),
  });
  if (kind === "python") return (await import("./python.ts")).pythonOperator(file);
  const { foreignOperator } = await import("./foreign.ts");
  const loadModule =
    kind === "wasm"
      ? (await import("./wasm.ts")).loadWasm
      : (await import("./shared-library.ts")).loadSharedLibrary;
  return foreignOperator(() => loadModule(file));
}

/** As in dora, `build/filter` stands for `build/libfilter.so`. A library's full name will do too. */
function findLibrary(path: string, folder: string): string {
  const named = join(dirname(path), `lib${basename(path)}.${process.platform === "darwin" ? "dylib" : "so"}`);
  const found = [named, path]
    .flatMap((candidate) => [resolve(candidate), resolve(folder, candidate)])
    .find((file) => statSync(file, { throwIfNoEntry: false })?.isFile());
  if (found) return found;
  throw new HeadraceError(
    "not-found",
    `There is no shared library "${named}" or "${path}". Has it been built?`,
  );
}

function findLocal(path: string, folder: string): string {
  const found = [resolve(path), resolve(folder, path)].find(existsSync);
  if (found) return found;
  throw new HeadraceError("not-found", `There is no operator "${path}".`);
}
