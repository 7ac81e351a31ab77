/** A dataflow file and the modules in it, as a tree. A module that is used twice is two scopes. */

import { Spelling } from "../parse/written.ts";
import type { Source } from "../parse/yaml.ts";
import type { Path, Problem } from "../problems.ts";
import type { ModuleFile, ModuleUse } from "../schema/document.ts";
import type { Params } from "./params.ts";

export interface Place {
  source: Source;
  path: Path;
}

export interface Member {
  /** A copy of the node as it was written, with parameters filled in. */
  entry: unknown;
  place: Place;
  /** If the node is a module. */
  inner?: Scope;
}

export interface Scope {
  /** What the ids of its nodes begin with: `outer.inner.`, or nothing. */
  prefix: string;
  /** The absolute path of the folder that holds its file. */
  folder: string;
  /** The same, from the dataflow's folder. */
  relativeFolder: string;
  members: Member[];
  /** Its members that are modules, by id. */
  modules: Map<string, Scope>;
  /** For each of the module's outputs, the source that it stands for. */
  exports: Map<string, string>;
  params: Params;
  /** The node that uses the module. The dataflow itself has none. */
  use?: { parent: Scope; keys: ModuleUse; place: Place; inputs: Record<string, unknown>; file: ModuleFile };
}

export function below({ source, path }: Place, ...keys: Path): Place {
  return { source, path: [...path, ...keys] };
}

export function problemAt({ source, path }: Place, message: string, inKey = false): Problem {
  return source.locate({ path, message, inKey });
}

/** A value as text, if a key that takes text would accept it. */
export function textOf(value: unknown): string | undefined {
  const isText = value instanceof Spelling || ["string", "number", "boolean"].includes(typeof value);
  return isText ? String(value) : undefined;
}
