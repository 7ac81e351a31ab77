/** Bundles the package into `dist/`. Arrow is bundled too, since loading its modules would slow every node's start. */
import { chmod, readdir, readFile, rm } from "node:fs/promises";
import { build, type Plugin } from "esbuild";

const manifest = JSON.parse(await readFile("package.json", "utf8"));
const external = Object.keys(manifest.dependencies).filter((name) => name !== "apache-arrow");

// Arrow's modules import each other and load in one order only, which splitting does not keep. So they
// become one module first, together with the one inner module that the codec needs.
const arrow = await build({
  stdin: {
    contents: `export * from "apache-arrow";
      export * as ipcMetadata from "apache-arrow/ipc/metadata/message";`,
    resolveDir: ".",
  },
  bundle: true,
  format: "esm",
  platform: "node",
  write: false,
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
  },
};

// Each built-in node is an entry of its own, so that a node loads none but the one it runs.
const builtins = (await readdir("nodes/builtin").catch(() => []))
  .filter((file) => file.endsWith(".ts") && !file.endsWith(".test.ts"))
  .map((file) => [`builtin-${file.slice(0, -".ts".length)}`, `nodes/builtin/${file}`]);

for (const name of await readdir("dist").catch(() => [])) {
  if (name !== "types") await rm(`dist/${name}`, { recursive: true });
}
await build({
  entryPoints: {
    index: "index.ts",
    cli: "cli/main.ts",
    register: "node-api/loader/register.ts",
    hooks: "node-api/loader/hooks.ts",
    arrow: "node-api/loader/arrow.ts",
    host: "node-api/operators/entry.ts",
    proxy: "node-api/gateway/proxy.ts",
    resolver: "daemon/resolver.ts",
    "hook-runner": "cli/hooks/runner.ts",
    recorder: "nodes/recorder.ts",
    player: "nodes/player.ts",
    "export-worker": "mesh/telemetry/export-worker.ts",
    "fetch-broker": "scripts/fetch-broker.ts",
    ...Object.fromEntries(builtins),
  },
  outdir: "dist",
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node20.19",
  external,
  plugins: [wholeArrow],
  logLevel: "warning",
});
await chmod("dist/cli.js", 0o755);
