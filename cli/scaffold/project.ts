/** The files of a new project. */
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { distFile, packageRoot } from "../../mesh/package.ts";

const LINES = `import { source } from "headrace";
import { z } from "zod";

export default source({
  params: z.object({ lines: z.array(z.string()) }),
  run: ({ params }) => params.lines.map((text) => ({ text })),
});
`;

const SPLIT = `import { vertex } from "headrace";
import { z } from "zod";

export default vertex({
  mode: "aggregate",
  input: z.object({ text: z.string() }),
  process({ text }, { emit }) {
    for (const word of text.split(" ")) emit({ word });
  },
});
`;

const COUNT = `import { sink } from "headrace";
import { z } from "zod";

export default sink({
  input: z.object({ word: z.string() }),
  init: () => new Map<string, number>(),
  process({ word }, { state }) {
    state.set(word, (state.get(word) ?? 0) + 1);
  },
  finish: ({ state }) => Object.fromEntries(state),
});
`;

const NODES = `nodes:
  - id: lines
    path: lines.ts
    params:
      lines: [water turns the wheel, the wheel turns the stone]
    outputs: [out]

  - id: split
    path: split.ts
    inputs:
      in: lines/out
    outputs: [out]

  - id: count
    path: count.ts
    inputs:
      in: split/out
`;

export function dataflowHeader(folderName: string): string {
  const name = folderName.replace(/[^\p{L}\p{N}_.-]+/gu, "-").slice(0, 40);
  const schema = pathToFileURL(join(packageRoot, "dataflow.schema.json")).href;
  return `# yaml-language-server: $schema=${schema}\nname: ${JSON.stringify(name)}\n`;
}

export function scaffold(folderName: string): Record<string, string> {
  return {
    "dataflow.yml": dataflowHeader(folderName) + NODES,
    "lines.ts": LINES,
    "split.ts": SPLIT,
    "count.ts": COUNT,
    "package.json": asJson({ private: true, type: "module" }),
    "tsconfig.json": typeScriptConfig(),
  };
}

/** The text of a project's `tsconfig.json`. */
export function typeScriptConfig(): string {
  return asJson({ compilerOptions: compilerOptions() });
}

/** Nothing is installed in the project, so an editor is pointed at the copies that its nodes will be given. */
function compilerOptions(): object {
  const supplied = ["zod", "apache-arrow", "@opentelemetry/api"].map((name) => [name, [typesOf(name)]]);
  return {
    target: "es2023",
    module: "preserve",
    strict: true,
    noEmit: true,
    allowImportingTsExtensions: true,
    skipLibCheck: true,
    types: ["node"],
    // Arrow depends on Node's types, so every installation has them.
    typeRoots: ["node_modules/@types", join(folderOf("@types/node", folderOf("apache-arrow")), "..")],
    paths: { headrace: [distFile("types/index.d.ts")], ...Object.fromEntries(supplied) },
  };
}

function typesOf(name: string): string {
  return name === "apache-arrow" ? join(folderOf(name), "Arrow.node.d.ts") : folderOf(name);
}

function folderOf(name: string, from = packageRoot): string {
  const places = createRequire(join(from, "package.json")).resolve.paths(name) ?? [];
  return places.map((place) => join(place, name)).find(existsSync) ?? join("node_modules", name);
}

/** The text of a JSON file. */
export function asJson(value: object): string {
  return `${JSON.stringify(value, null, 2)}\n`;
}
