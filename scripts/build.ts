/** Bundles the package into `dist/`, with the libraries whose many modules would slow every start. */
import { chmod, copyFile, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { relative, resolve } from "node:path";
import { type BuildOptions, build, type Plugin } from "esbuild";

const manifest = JSON.parse(await readFile("package.json", "utf8"));
const bundled = [
  "@opentelemetry/api",
  "apache-arrow",
  "fzstd",
  "zod",
  "yaml",
  "hono",
  "@hono/node-server",
  "nats",
  "tar",
  "ignore",
  "yargs",
];
const external = Object.keys(manifest.dependencies).filter((name) => !bundled.includes(name));

// Arrow's modules import each other and load in one order only, which splitting does not keep. So they
// become one module first, together with the inner modules that the codec needs.
const arrow = await build({
  stdin: {
    contents: `export * from "apache-arrow";
      export * as ipcMetadata from "apache-arrow/ipc/metadata/message";
      export * as ipcFile from "apache-arrow/ipc/metadata/file";`,
    resolveDir: ".",
  },
  bundle: true,
  format: "esm",
  platform: "node",
  write: false,
  metafile: true,
});
const wholeArrow: Plugin = {
  name: "whole-arrow",
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^apache-arrow(\/|$)/ }, ({ path }) => ({ path, namespace: "arrow" }));
    onLoad({ filter: /^apache-arrow$/, namespace: "arrow" }, () => ({
      contents: arrow.outputFiles[0]?.text,
    }));
    onLoad({ filter: /\/ipc\/metadata\/message$/, namespace: "arrow" }, () => ({
      contents: `import { ipcMetadata } from "apache-arrow";
        export const { BufferRegion, DictionaryBatch, FieldNode, RecordBatch } = ipcMetadata;`,
    }));
    onLoad({ filter: /\/ipc\/metadata\/file$/, namespace: "arrow" }, () => ({
      contents: `import { ipcFile } from "apache-arrow";
        export const { FileBlock, Footer } = ipcFile;`,
    }));
  },
};

// Half of zod is translations, and Headrace's messages are in English.
const englishZod: Plugin = {
  name: "english-zod",
  setup({ onLoad }) {
    onLoad({ filter: /zod\/v4\/locales\/index\.js$/ }, () => ({
      contents: 'export { default as en } from "./en.js";',
    }));
  },
};

// yargs lays out a command's help whenever it runs the command, in case that fails, and the Unicode tables for this
// take a tenth of a start. Headrace shows no help then, so they are loaded only when help is asked for.
const lazyHelp: Plugin = {
  name: "lazy-help",
  setup({ onLoad }) {
    onLoad({ filter: /yargs\/lib\/platform-shims\/esm\.mjs$/ }, async ({ path }) => ({
      contents: await edited(path, {
        "import cliui from 'cliui'": "const cliui = (options) => require('cliui').default(options);",
        "import stringWidth from 'string-width';":
          "const stringWidth = (text) => require('string-width').default(text);",
        "const require = createRequire(import.meta.url);": "",
      }),
    }));
    onLoad({ filter: /yargs\/build\/lib\/command\.js$/ }, async ({ path }) => ({
      contents: await edited(path, {
        "yargs.getInternalMethods().getUsageInstance().cacheHelpMessage();": "",
      }),
    }));
  },
};

async function edited(file: string, replacements: Record<string, string>): Promise<string> {
  let text = await readFile(file, "utf8");
  for (const [before, after] of Object.entries(replacements)) {
    if (!text.includes(before)) throw new Error(`${file} no longer holds: ${before}`);
    text = text.replace(before, after);
  }
  return text;
}

// Each built-in node is an entry of its own, so that a node loads none but the one it runs.
const builtins = (await readdir("nodes/builtin").catch(() => []))
  .filter((file) => file.endsWith(".ts") && !file.endsWith(".test.ts"))
  .map((file) => [`builtin-${file.slice(0, -".ts".length)}`, `nodes/builtin/${file}`]);

for (const name of await readdir("dist").catch(() => [])) {
  if (name !== "types") await rm(`dist/${name}`, { recursive: true });
}
const common = {
  outdir: "dist",
  bundle: true,
  metafile: true,
  format: "esm",
  platform: "node",
  target: "node20.19",
  external,
  // The CommonJS libraries among them require Node's own modules.
  banner: { js: 'const require = process.getBuiltinModule("node:module").createRequire(import.meta.url);' },
  logLevel: "warning",
} satisfies BuildOptions;

// esbuild makes a chunk for each set of entries that share code. That would cut the node API into fifty, and Node
// takes longer to find and link them than to run them. It stays whole if whatever uses a part of it imports it all.
const nodeApi = await build({
  ...common,
  entryPoints: ["node-api/index.ts"],
  packages: "external",
  write: false,
});
const inNodeApi = new Set(["node-api/index.ts"]);
for (const file of inNodeApi) {
  for (const { path, kind, external } of nodeApi.metafile.inputs[file]?.imports ?? [])
    if (kind === "import-statement" && !external) inNodeApi.add(path);
}
const wholeNodeApi: Plugin = {
  name: "whole-node-api",
  setup({ onLoad }) {
    onLoad({ filter: /\.ts$/ }, async ({ path }) => {
      if (inNodeApi.has(relative(".", path))) return undefined;
      const source = await readFile(path, "utf8");
      return { contents: `import ${JSON.stringify(resolve("node-api/index.ts"))};${source}`, loader: "ts" };
    });
  },
};

const shared = await build({
  ...common,
  entryPoints: {
    index: "index.ts",
    "cli-main": "cli/main.ts",
    ros2: "node-api/typescript/ros2.ts",
    testing: "node-api/testing/index.ts",
    "testing-process": "node-api/testing/process-entry.ts",
    arrow: "node-api/loader/arrow.ts",
    host: "node-api/operator-process/entry.ts",
    proxy: "node-api/gateway/proxy.ts",
    resolver: "daemon/prepare/resolver.ts",
    "hook-runner": "cli/hooks/runner.ts",
    recorder: "nodes/recording/recorder.ts",
    player: "nodes/recording/player.ts",
    ...Object.fromEntries(builtins),
  },
  splitting: true,
  plugins: [wholeArrow, englishZod, lazyHelp, wholeNodeApi],
});
// These share no object with the rest, and need little of it.
const standalone = await build({
  ...common,
  entryPoints: {
    cli: "cli/entry.ts",
    register: "node-api/loader/register.ts",
    hooks: "node-api/loader/hooks.ts",
    "keep-alive": "daemon/cluster/keep-alive-worker.ts",
    "export-worker": "mesh/telemetry/export-worker.ts",
    "fetch-broker": "scripts/fetch-broker.ts",
  },
  plugins: [englishZod],
});
await chmod("dist/cli.js", 0o755);

const page = await build({
  entryPoints: [
    { in: "coordinator/web/main.tsx", out: "page" },
    { in: "coordinator/web/page.css", out: "page" },
  ],
  outdir: "dist/web",
  bundle: true,
  minify: true,
  metafile: true,
  format: "esm",
  logLevel: "warning",
});
for (const file of ["index.html", "icon.svg"]) await copyFile(`coordinator/web/${file}`, `dist/web/${file}`);
await copyFile("node_modules/elkjs/lib/elk-worker.min.js", "dist/web/layout.js");

const inputs = [arrow, shared, standalone, page].flatMap(({ metafile }) => Object.keys(metafile.inputs));
const libraries = new Set(
  inputs.flatMap((file) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []),
);
const licences = [...libraries].sort().map(async (folder) => {
  const files = (await readdir(folder)).filter((name) => /^(licen[cs]e|notice)/i.test(name));
  const texts = await Promise.all(files.map((name) => readFile(`${folder}/${name}`, "utf8")));
  const { name, license } = JSON.parse(await readFile(`${folder}/package.json`, "utf8"));
  return [`===== ${name} (${license}) =====`, ...texts].join("\n\n");
});
await writeFile("dist/LICENSES.txt", (await Promise.all(licences)).join("\n\n"));
