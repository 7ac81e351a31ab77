/** The files of a new project that runs a model: those of the search example, on one machine. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse, stringify } from "yaml";
import { packageRoot } from "../../mesh/package.ts";
import { asJson, dataflowHeader, typeScriptConfig } from "./project.ts";

const COPIED = ["read.ts", "ask.ts", "embed.py", "encoder.py", "requirements.txt", "search.ts"];

const example = (file: string): string => readFileSync(join(packageRoot, "examples", "search", file), "utf8");

/** Each file's text, by its name. */
export function scaffoldModel(folderName: string): Record<string, string> {
  const pinned: { deploy?: object }[] = parse(example("dataflow.yml")).nodes;
  const nodes = pinned.map(({ deploy: _, ...node }) => node);
  const { name: _, ...manifest } = JSON.parse(example("package.json"));
  return {
    "dataflow.yml": dataflowHeader(folderName) + stringify({ nodes }),
    ...Object.fromEntries(COPIED.map((file) => [file, example(file)])),
    "package.json": asJson(manifest),
    "tsconfig.json": typeScriptConfig(),
    ".gitignore": "__pycache__\nnode_modules\n",
  };
}
