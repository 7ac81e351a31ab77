/** Works out what a node's own Python environment is made of, and the digest by which equal ones are shared. */
import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { readFile } from "node:fs/promises";
import { relative, resolve } from "node:path";
import { rivalOfPython } from "../../../graph/compile/python.ts";
import { HeadraceError } from "../../../graph/errors.ts";
import type { GraphNode } from "../../../graph/graph.ts";
import { quote } from "../../../graph/problems.ts";
import { findRequirementsFile, sourcesOf } from "../../../graph/requirements.ts";
import { expandVariables, SECRET_PREFIX } from "../../../graph/text/variables.ts";
import { buildContextFor } from "../../launch/command.ts";
import { NOT_SHIPPED } from "../../launch/programs.ts";
import { inlineMetadataOf } from "./inline-metadata.ts";

export interface Recipe {
  /** The arguments of `pip install`. */
  requirements: string[];
  version: string | undefined;
  /** Where the installer runs, and its variables. */
  cwd: string;
  env: NodeJS.ProcessEnv;
  /** Of all that decides which packages are installed. */
  digest: string;
}

const INSTALLER_VARIABLE = /^(PIP|UV)_/;

/** Undefined if the node has no environment of its own. `inherited` is what its processes inherit. */
export async function recipeOf(
  node: GraphNode,
  folder: string,
  inherited: NodeJS.ProcessEnv,
): Promise<Recipe | undefined> {
  const python = await declaredPython(node, folder, inherited);
  if (!python) return undefined;
  const { file: path, packages = [], version } = python;
  const { cwd, env: own } = buildContextFor(node, folder, inherited);
  const file = path === undefined ? undefined : findRequirementsFile(path, cwd, folder);
  if (path !== undefined && !file) {
    const advice = `${NOT_SHIPPED} To name a package, write a list, as in [numpy].`;
    throw new HeadraceError("failed", `its requirements file ${quote(path)} is not in ${cwd}. ${advice}`);
  }
  const { files, variables, editableIn } = sourcesOf(file, packages, cwd);
  if (editableIn) {
    throw new HeadraceError(
      "failed",
      `${quote(relative(cwd, editableIn))} asks for an editable install, which would tie a shared environment to one copy of the folder. Remove the "-e".`,
    );
  }

  // The installer gets only those of the node's variables that are in the digest, so no other can change the result.
  const settings = Object.entries(own).filter(
    ([name]) => INSTALLER_VARIABLE.test(name) || variables.includes(name),
  );
  const common = Object.entries(inherited).filter(
    ([name]) => name !== "PYTHONPATH" && !name.startsWith(SECRET_PREFIX),
  );
  const hash = createHash("sha256").update(JSON.stringify([packages.toSorted(), settings.sort()]));
  for (const each of files) {
    hash.update(`\0${each === file ? "" : relative(cwd, each)}\0`);
    for await (const chunk of createReadStream(each)) hash.update(chunk);
  }
  return {
    requirements: file ? ["-r", file] : packages,
    version,
    cwd,
    env: Object.fromEntries([...common, ...settings]),
    digest: hash.digest("hex"),
  };
}

/** The node's `python`, with what it leaves out taken from the inline metadata of its script. */
export async function declaredPython(
  node: GraphNode,
  folder: string,
  env: NodeJS.ProcessEnv,
): Promise<GraphNode["python"]> {
  const inline = await metadataOf(node, folder, env);
  return inline
    ? { packages: inline.packages, version: node.python?.version ?? inline.version }
    : node.python;
}

/** That of the node's script, unless the node says in another way which packages it has. */
async function metadataOf(
  node: GraphNode,
  folder: string,
  env: NodeJS.ProcessEnv,
): Promise<GraphNode["python"]> {
  const { program, operators = [], python, workingDirectory } = node;
  const paths = program.kind === "path" ? [program.path] : operators.map(({ path }) => path);
  const scripts = paths.filter((path) => path.endsWith(".py"));
  if (scripts.length === 0 || python?.file || python?.packages || rivalOfPython(node)) return undefined;
  const found = [];
  for (const script of scripts) {
    const path = expandVariables(script, env);
    // A script that cannot be read is reported when the node is launched, if its build has not made it by then.
    const source = await readFile(resolve(folder, workingDirectory ?? ".", path), "utf8")
      .catch(() => readFile(resolve(folder, path), "utf8"))
      .catch(() => "");
    const metadata = await inlineMetadataOf(source, script);
    if (metadata) found.push(metadata);
  }
  if (found.length === 0) return undefined;
  // A node's operators run under one Python, which has to suit them all.
  const version = found.flatMap((metadata) => metadata.version ?? []).join(",") || undefined;
  return { packages: found.flatMap(({ packages = [] }) => packages), version };
}
