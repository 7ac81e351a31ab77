/** Tells which files each node is made of, so that an edit touches only the nodes that it concerns. */
import { createHash } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import { basename, dirname, join, relative, resolve } from "node:path";
import type { Graph, GraphNode } from "../../graph/graph.ts";
import { findRequirementsFile, sourcesOf } from "../../graph/requirements.ts";

const SCRIPT = /\.(m?[jt]s|cjs|tsx)$/;
/** A quoted relative path, which covers every form of import. */
const RELATIVE_PATH = /["'`](\.\.?\/[^"'`\n]+)["'`]/g;
const PYTHON_IMPORT = /^[ \t]*(?:from[ \t]+(\.*)([\w.]*)[ \t]+)?import\b[ \t]*(\([^)]*\)|.*)/gm;
const ENDINGS = ["", ".ts", ".tsx", ".mts", ".js", ".mjs", "/index.ts", "/index.js"];

/** Returns the graph with each node's `fingerprint`, and all the files that went into them. */
export function withFingerprints(graph: Graph, folder: string): { graph: Graph; files: string[] } {
  const known = new Map<string, { digest: string; imports: string[] }>();
  const look = (file: string): { digest: string; imports: string[] } => {
    const bytes = known.has(file) ? undefined : readFileSync(file);
    if (bytes)
      known.set(file, {
        digest: createHash("sha256").update(bytes).digest("hex"),
        imports: importsOf(file, bytes),
      });
    return known.get(file) as { digest: string; imports: string[] };
  };
  const nodes = graph.nodes.map((node) => {
    const files = new Set(node.git ? [] : entriesOf(node, folder));
    for (const file of node.git ? [] : requirementsOf(node, folder)) files.add(file);
    const hash = createHash("sha256");
    for (const file of files) {
      hash.update(`${relative(folder, file)}\0${look(file).digest}\0`);
      for (const imported of look(file).imports) files.add(imported);
    }
    return files.size === 0 ? node : { ...node, fingerprint: hash.digest("hex").slice(0, 16) };
  });
  return { graph: { ...graph, nodes }, files: [...known.keys()] };
}

/** Lists a node's program or operators, and any script among its arguments. What its `build` makes is not a source. */
function entriesOf(
  { program, operators = [], args, workingDirectory = ".", build }: GraphNode,
  folder: string,
): string[] {
  const isSource = (path: string): boolean => SCRIPT.test(path) || /\.(py|sh)$/.test(path);
  const main =
    program.kind === "path" && (build === undefined || isSource(program.path)) ? [program.path] : [];
  const hosted = operators.flatMap(({ path, kind }) => {
    if (kind === undefined) return path.replace(/#.*/s, "");
    if (kind === "python") return path;
    if (build !== undefined) return [];
    return kind === "wasm" ? path : [path, ...libraryFiles(path)];
  });
  const paths = [...main, ...hosted, ...args.filter(isSource)];
  return paths.flatMap(
    (path) => [resolve(folder, workingDirectory, path), resolve(folder, path)].find(isFile) ?? [],
  );
}

function requirementsOf({ python, workingDirectory = "." }: GraphNode, folder: string): string[] {
  if (!python) return [];
  const cwd = resolve(folder, workingDirectory);
  return sourcesOf(python.file && findRequirementsFile(python.file, cwd, folder), python.packages ?? [], cwd)
    .files;
}

/** A shared library may be named without its prefix and ending. */
function libraryFiles(path: string): string[] {
  return [".so", ".dylib"].map((ending) => join(dirname(path), `lib${basename(path)}${ending}`));
}

function importsOf(file: string, bytes: Buffer): string[] {
  const firstOf = (paths: string[]): string | [] =>
    paths.map((path) => resolve(dirname(file), path)).find(isFile) ?? [];
  if (file.endsWith(".py"))
    return pythonModules(bytes.toString()).flatMap((path) => firstOf([`${path}.py`, `${path}/__init__.py`]));
  if (!SCRIPT.test(file)) return [];
  const named = [...bytes.toString().matchAll(RELATIVE_PATH)].flatMap(([, path = ""]) =>
    firstOf([...ENDINGS.map((ending) => path + ending), path.replace(/js$/, "ts")]),
  );
  // A data file may be one that the node writes, and would then restart it for ever.
  return named.filter((path) => SCRIPT.test(path));
}

/** As paths from the importing file. Any imported name may be a module. */
function pythonModules(source: string): string[] {
  return [...source.matchAll(PYTHON_IMPORT)].flatMap(([, dots = "", from = "", names = ""]) => {
    const base = join("../".repeat(Math.max(0, dots.length - 1)), from.replaceAll(".", "/"));
    return [base, ...(names.match(/\w[\w.]*/g) ?? []).map((name) => join(base, name.replaceAll(".", "/")))];
  });
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
