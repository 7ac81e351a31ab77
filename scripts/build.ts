/** Bundles the package into `dist/`. Arrow is bundled too, since loading its modules would slow every node's start. */
import { chmod, readdir, readFile, rm } from "node:fs/promises";
import { build } from "esbuild";

const manifest = JSON.parse(await readFile("package.json", "utf8"));
const external = Object.keys(manifest.dependencies).filter((name) => name !== "apache-arrow");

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
    "export-worker": "mesh/telemetry/export-worker.ts",
    "fetch-broker": "scripts/fetch-broker.ts",
  },
  outdir: "dist",
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node20.19",
  external,
  logLevel: "warning",
});
await chmod("dist/cli.js", 0o755);
