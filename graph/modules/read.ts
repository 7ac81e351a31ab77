/** Reads the files of modules, within limits, and checks each against the node that uses it. */
import { realpath } from "node:fs/promises";
import { dirname, isAbsolute, join, relative, resolve } from "node:path";
import type { z } from "zod";
import { maxNodes } from "../graph.ts";
import { readText } from "../parse/read-text.ts";
import { parseYaml, type Source } from "../parse/yaml.ts";
import { InvalidGraphError, maxProblems, type Problem, quote } from "../problems.ts";
import {
  extensionKey,
  type ModuleFile,
  moduleFileKeys,
  moduleUseKeys,
  nodeKeys,
} from "../schema/document.ts";
import { checkShape } from "../schema/shape.ts";
import { isMapping } from "../schema/values.ts";
import { checkPorts, findExports } from "./connect-ports.ts";
import { mappingOf } from "./draft.ts";
import { Filler, paramsOf, variableOf } from "./params.ts";
import { below, type Place, problemAt, type Scope, textOf } from "./scope.ts";

const maxDepth = 8;
/** Roughly, in characters. */
const maxSize = 4_000_000;

/** `name` is the path to show, and `identity` the one without links. */
interface File {
  name: string;
  identity: string;
  source: Source;
}

export function usesModule(entry: unknown): entry is Record<string, unknown> {
  return isMapping(entry) && entry.module !== undefined && entry.module !== null;
}

/** Adds to `problems`, and gives no tree if it has. */
export async function readScopes(
  source: Source,
  nodes: unknown[],
  name: string,
  problems: Problem[],
  warnings: Problem[],
): Promise<Scope | undefined> {
  const folder = dirname(resolve(name));
  const root = emptyScope({ prefix: "", folder, relativeFolder: "", params: new Map() });
  const before = problems.length;
  await new Reader(folder, problems, warnings).fill(root, nodes, [
    { name, identity: await identityOf(name), source },
  ]);
  return problems.length === before ? root : undefined;
}

class Reader {
  readonly #root: string;
  readonly #problems: Problem[];
  readonly #warnings: Problem[];
  readonly #sources = new Map<string, Source>();
  #nodes = 0;
  #size = 0;

  constructor(root: string, problems: Problem[], warnings: Problem[]) {
    this.#root = root;
    this.#problems = problems;
    this.#warnings = warnings;
  }

  /** `chain` leads from the dataflow's file to the scope's. */
  async fill(scope: Scope, nodes: unknown[], chain: File[]): Promise<void> {
    const { source } = chain.at(-1) as File;
    let place: Place = { source, path: [] };
    const filler = new Filler(scope.use && scope.params, (size) => this.#spend(size, place));
    const ids = new Map<string | undefined, { module: boolean }>();
    const inherited = inheritedSize(scope);
    for (const [index, written] of nodes.entries()) {
      place = { source, path: ["nodes", index] };
      if (this.#problems.length > maxProblems) throw new InvalidGraphError(this.#problems);
      this.#spend(inherited, place);
      const { value: entry, issues } = filler.fill(written);
      for (const { path, message } of issues.slice(0, maxProblems))
        this.#report(below(place, ...path), message);

      const id = textOf(mappingOf(entry).id);
      const module = usesModule(entry);
      if (id !== undefined && ids.has(id) && (module || ids.get(id)?.module)) {
        this.#report(below(place, "id"), `two nodes have the id ${quote(id)}. Rename one.`);
      }
      ids.set(id, { module });
      if (!module && ++this.#nodes > maxNodes) {
        this.#stop(
          place,
          `with its modules written out, the dataflow has more than ${maxNodes} nodes. Use fewer.`,
        );
      }
      const inner = module && issues.length === 0 ? await this.#enter(entry, place, scope, chain) : undefined;
      if (inner && id !== undefined) scope.modules.set(id, inner);
      scope.members.push({ entry, place, inner });
    }
  }

  async #enter(
    entry: Record<string, unknown>,
    place: Place,
    parent: Scope,
    chain: File[],
  ): Promise<Scope | undefined> {
    const keys = this.#useOf(entry, place);
    const file = keys && (await this.#open(keys.module, below(place, "module"), chain));
    const module = file && this.#moduleOf(file.source);
    if (!keys || !file || !module) return undefined;

    const written = mappingOf(file.source.value);
    const defaults = paramsOf(mappingOf(mappingOf(written.module).params));
    const params = new Map([...defaults, ...parent.params, ...paramsOf(mappingOf(entry.params))]);
    this.#checkParamNames([...params.keys()], below(place, "params"));
    const folder = dirname(resolve(file.name));
    const scope = emptyScope({
      prefix: `${parent.prefix}${keys.id}.`,
      folder,
      relativeFolder: relative(this.#root, folder),
      params,
    });
    scope.use = { parent, keys, place, inputs: mappingOf(entry.inputs), file: module };
    this.#spend(JSON.stringify(module.module).length, place);

    const before = this.#problems.length;
    await this.fill(scope, module.nodes, [...chain, file]);
    if (this.#problems.length === before) this.#problems.push(...findExports(scope, file.source));
    this.#problems.push(...checkPorts(scope.use));
    return scope;
  }

  #useOf(entry: Record<string, unknown>, place: Place) {
    const subject = `node ${quote(textOf(entry.id) ?? "")}`;
    const misplaced = Object.keys(entry).filter(
      (key) => Object.hasOwn(nodeKeys.out.shape, key) && !Object.hasOwn(moduleUseKeys.out.shape, key),
    );
    for (const key of misplaced) {
      this.#report(
        below(place, key),
        `${subject} is a module, so it takes no ${quote(key)}. Set that in the module's file.`,
        true,
      );
    }
    const rest = Object.fromEntries(Object.entries(entry).filter(([key]) => !misplaced.includes(key)));
    const keys = this.#shaped(moduleUseKeys, rest, place, `${subject}: `);
    if (!keys?.id.includes("/")) return keys;
    return this.#report(
      below(place, "id"),
      `${subject}: its id cannot hold "/", which ends a node's id in a source.`,
    );
  }

  async #open(path: string, place: Place, chain: File[]): Promise<File | undefined> {
    const subject = `the module ${quote(path)}`;
    const name = join(dirname((chain.at(-1) as File).name), path);
    if (
      isAbsolute(path) ||
      /^\w+:\/\//.test(path) ||
      relative(this.#root, resolve(name)).split("/")[0] === ".."
    ) {
      return this.#report(
        place,
        `${subject} must be a relative path within the dataflow's folder, since only that is shipped to machines.`,
      );
    }
    const identity = await identityOf(name);
    const start = chain.findIndex((file) => file.identity === identity);
    if (start >= 0) {
      const names = [...chain.slice(start), { name }].map((file) =>
        quote(relative(this.#root, resolve(file.name))),
      );
      return this.#report(place, `${subject} includes itself: ${names.join(" uses ")}. Break the cycle.`);
    }
    if (chain.length > maxDepth)
      return this.#report(place, `modules are nested more than ${maxDepth} levels deep. Flatten them.`);
    try {
      let source = this.#sources.get(identity);
      if (!source) {
        const { text, guessed } = await readText(name);
        this.#size += text.length;
        source = parseYaml(text, name, guessed);
        this.#warnings.push(...source.warnings);
        this.#sources.set(identity, source);
        this.#problems.push(...source.problems.slice(0, maxProblems));
      }
      return { name, identity, source };
    } catch (error) {
      if (!(error instanceof InvalidGraphError)) throw error;
      for (const problem of error.problems) {
        if (problem.line === undefined) this.#report(place, `${subject} ${problem.message}`);
        else this.#problems.push(problem);
      }
      return undefined;
    }
  }

  #moduleOf(source: Source): ModuleFile | undefined {
    const place = { source, path: [] };
    if (!usesModule(source.value)) {
      return this.#report(
        place,
        `this is not a module: it must have a "module" with its name and ports, and "nodes".`,
      );
    }
    const keys = Object.entries(source.value).filter(([key]) => !extensionKey.test(key));
    return this.#shaped(moduleFileKeys, Object.fromEntries(keys), place, "");
  }

  #checkParamNames(names: string[], place: Place): void {
    const variables = new Map<string, string>();
    for (const name of names) {
      const twin = variables.get(variableOf(name));
      if (twin !== undefined) {
        this.#report(
          below(place, name),
          `the parameters ${quote(twin)} and ${quote(name)} would both be the variable ${variableOf(name)}. Rename one.`,
          true,
        );
      }
      variables.set(variableOf(name), name);
    }
  }

  #shaped<Value>(
    schema: z.ZodType<Value>,
    written: unknown,
    place: Place,
    subject: string,
  ): Value | undefined {
    const { value, issues } = checkShape(schema, written);
    for (const { path, message, inKey } of issues)
      this.#report(below(place, ...path), subject + message, inKey);
    return issues.length === 0 ? value : undefined;
  }

  #spend(size: number, place: Place): void {
    this.#size += size;
    if (this.#size <= maxSize) return;
    this.#stop(
      place,
      "with its modules written out, the dataflow would be too large (about 4MB). Keep data in files of its own.",
    );
  }

  #report(place: Place, message: string, inKey = false): undefined {
    this.#problems.push(problemAt(place, message, inKey));
  }

  #stop(place: Place, message: string): never {
    throw new InvalidGraphError([...this.#problems, problemAt(place, message)]);
  }
}

function emptyScope(known: Pick<Scope, "prefix" | "folder" | "relativeFolder" | "params">): Scope {
  return { ...known, members: [], modules: new Map(), exports: new Map() };
}

/** Of what each node in the scope takes from the modules around it. */
function inheritedSize({ use, params }: Scope): number {
  if (!use) return 0;
  const { env, deploy, build } = use.keys;
  const variables = [...params].reduce((sum, [name, { text }]) => sum + name.length + text.length, 0);
  return (
    variables +
    JSON.stringify([env, deploy, build, use.file.build]).length +
    inheritedSize({ ...use.parent, params: new Map() })
  );
}

/** A file that cannot be found is reported when it is read. */
function identityOf(name: string): Promise<string> {
  return realpath(name).catch(() => resolve(name));
}
