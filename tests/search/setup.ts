/** What the tests of the search example and of its template share. */
import { existsSync, readFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { globSync } from "tinyglobby";
import { expect } from "vitest";
import { packageRoot } from "../../mesh/package.ts";
import { tool } from "../bindings/python/setup.ts";
import { needs } from "../harness/index.ts";
import { huggingFaceHome, searchVirtualenv } from "../harness/peers.ts";

export const example = join(packageRoot, "examples/search");
export const python = join(searchVirtualenv, "bin/python");
/** Long enough for a first run, which downloads the example's packages. */
export const TIMEOUT_MS = 300_000;

/** The model is there already, and uv builds the environment from its cache. Other variables are inherited. */
export const env = {
  HF_HOME: huggingFaceHome,
  PATH: process.env.PATH + delimiter + dirname(tool("uv")),
  UV_PYTHON_DOWNLOADS: "never",
  npm_config_prefer_offline: "true",
};

/** Skips the suite's tests if it is absent. A suite's setup runs even so, and must look at the result. */
export function needsModel(): boolean {
  const downloaded = globSync("hub/*/snapshots/*/onnx/model.onnx", { cwd: huggingFaceHome }).length > 0;
  const available = downloaded && existsSync(python) && existsSync(tool("uv"));
  needs(available, 'Run "npm run peers python search", with Python 3.11 or later.');
  return available;
}

/** Expects each query of the README, with the matches that it shows there right below it. */
export function expectMatchesOfReadme(output: string): void {
  const [, shown = ""] = readFileSync(join(example, "README.md"), "utf8").match(/\n\n```\n(.*?)```/s) ?? [];
  const searches = shown.split(/^(?=\S)/m);
  expect(searches).toHaveLength(3);
  const printed = output.replace(/^search +\| /gm, "").replace(/ {2}https:\S+$/gm, "");
  for (const search of searches) expect(printed).toContain(search);
}
