/** The files of a new project in another language: its node from the example that has all of them. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse, stringify } from "yaml";
import { packageRoot } from "../../mesh/package.ts";
import { dataflowHeader } from "./project.ts";

const LANGUAGES = {
  python: { files: ["sign.py"], built: ["__pycache__"] },
  c: { files: ["sign.c"], built: ["sign-c"] },
  cpp: { files: ["sign.cpp"], built: ["sign-cpp"] },
  rust: { files: ["sign.rs", "Cargo.toml"], built: ["target"] },
  wasm: { files: ["sign.wat", "package.json"], built: ["sign.wasm", "node_modules"] },
};

interface ExampleNode {
  id: string;
  deploy?: object;
  inputs?: object;
  operator?: { inputs?: object };
}

const example = (file: string): string =>
  readFileSync(join(packageRoot, "examples", "languages", file), "utf8");

export function scaffoldIn(language: keyof typeof LANGUAGES, folderName: string): Record<string, string> {
  const { files, built } = LANGUAGES[language];
  const all: ExampleNode[] = parse(example("dataflow.yml")).nodes;
  const nodes = all
    .filter(({ id }) => ["typescript", language, "print"].includes(id))
    .map(({ deploy: _, ...node }) => node);
  for (const [index, node] of nodes.entries())
    if (index > 0) (node.operator ?? node).inputs = { in: `${nodes[index - 1]?.id}/out` };
  return {
    "dataflow.yml": dataflowHeader(folderName) + stringify({ nodes }),
    ".gitignore": `${built.join("\n")}\n`,
    ...Object.fromEntries(["greet.ts", ...files].map((file) => [file, example(file)])),
  };
}
