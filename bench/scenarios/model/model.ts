/** A real text encoder: in a plain Python loop, as a node with and without batches, and behind Ray Serve. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { packageRoot } from "../../../mesh/package.ts";
import { spawnManaged } from "../../../mesh/system/process-reaper.ts";
import { huggingFaceHome, modelVirtualenv } from "../../../tests/harness/peers.ts";
import {
  type Environment,
  figureOf,
  headrace,
  inFolder,
  startRay,
  withDataflow,
} from "../../harness/run-once.ts";

/** `rate` is texts a second with 128 under way. `p50` is the round trip of a lone text, in milliseconds. */
type Figure = "rate" | "p50";

const HERE = join(packageRoot, "bench/scenarios/model");
const PYTHON = join(modelVirtualenv, "bin/python");
/** The encoder is the search example's. `npm run peers search` has downloaded its model. */
const ENCODER = {
  PYTHONPATH: `${HERE}:${join(packageRoot, "examples/search")}`,
  HF_HOME: huggingFaceHome,
  HF_HUB_OFFLINE: "1",
};

/** The texts are the titles of films. */
function withModel(figure: Figure, use: (env: Environment) => Promise<number>): Promise<number> {
  const films: { Title: unknown }[] = JSON.parse(
    readFileSync(join(packageRoot, "node_modules/vega-datasets/data/movies.json"), "utf8"),
  );
  const once = films.slice(0, figure === "rate" ? 3072 : 800).map(({ Title }) => String(Title));
  // A rate is of the steady state, and V8 compiles during the first few thousand messages.
  const titles = figure === "rate" ? [...once, ...once] : once;
  return inFolder((folder) => {
    writeFileSync(join(folder, "texts.json"), JSON.stringify(titles));
    return use({
      ...ENCODER,
      BENCH_TEXTS: join(folder, "texts.json"),
      BENCH_UNDER_WAY: figure === "rate" ? "128" : "1",
      TOKENIZERS_PARALLELISM: "false",
      VIRTUAL_ENV: modelVirtualenv,
    });
  });
}

export function bareLoop(): Promise<number> {
  return withModel("rate", (env) => figureOf(spawnManaged(PYTHON, ["bare.py"], { cwd: HERE, env })));
}

export function modelNode(figure: Figure, batched: boolean): Promise<number> {
  const node = (id: string, file: string, source: string): object => ({
    id,
    path: `scenarios/model/${file}`,
    params: { batched },
    inputs: { in: `${source}/out` },
    outputs: ["out"],
  });
  const nodes = [node("client", "client.ts", "embed"), node("embed", "embed.py", "client")];
  return withModel(figure, (env) => withDataflow(nodes, (file) => headrace(file, env)));
}

export function rayServe(figure: Figure): Promise<number> {
  return withModel(figure, (env) => figureOf(startRay(join(HERE, "ray_serve.py"), env)));
}
