/** The search example finds what its README shows, and its vectors are those of the model run directly. */
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { packageRoot } from "../../mesh/package.ts";
import { Flow, operatorFile } from "../harness/flows.ts";
import { headrace, project, shared, spawnProcess, startCluster, temporaryFolder } from "../harness/index.ts";
import { needsJaeger, startJaeger } from "../harness/jaeger.ts";
import { env, example, expectMatchesOfReadme, needsModel, python, TIMEOUT_MS } from "./setup.ts";

const hasModel = needsModel();
const dataflow = parse(readFileSync(join(example, "dataflow.yml"), "utf8"));

describe("as its README says", { timeout: TIMEOUT_MS }, () => {
  needsJaeger();

  test("it finds sensible matches, and one trace follows a text across three machines", async () => {
    const jaeger = await startJaeger();
    const { code, stdout, stderr } = await headrace(["run", "examples/search/dataflow.yml"], {
      cwd: packageRoot,
      env: { ...env, OTEL_EXPORTER_OTLP_ENDPOINT: jaeger.endpoints.http },
    });
    expect(code, stderr).toBe(0);
    expectMatchesOfReadme(stdout);

    /** From the first text's arrival in `search` back to its start. Later texts may be sampled out. */
    async function journey(): Promise<string[]> {
      const spans = await jaeger.through("read");
      const { traceId } =
        spans.find(
          ({ attributes }) =>
            Number(attributes["headrace.seq"]) === 1 &&
            attributes["headrace.edge"]?.toString().startsWith("read/"),
        ) ?? {};
      const steps: string[] = [];
      let span = spans.find((each) => each.traceId === traceId && each.name === "process embed/vectors");
      for (; span; span = spans.find(({ spanId }) => spanId === span?.parentId))
        if (/^(send|process) /.test(span.name))
          steps.unshift(`${span.name} in ${span.node} on ${span.attributes["headrace.machine"]}`);
      return steps;
    }
    await expect
      .poll(journey)
      .toEqual([
        "send read/texts in read on edge",
        "process read/texts in embed on beefy",
        "send embed/vectors in embed on beefy",
        "process embed/vectors in search on desk",
      ]);
  });
});

describe("its vectors equal those of the model run directly", { timeout: TIMEOUT_MS }, () => {
  const HELD_AT = 100;
  const file = join(packageRoot, "node_modules/vega-datasets/data/gallery-examples.json");
  const charts = JSON.parse(readFileSync(file, "utf8")).filter(({ description }) => description);
  /** Some charts have the same description, so their links tell them apart. */
  const texts = new Map<string, string>([
    ...charts.map(({ example_url, description }) => [example_url, description]),
    ...dataflow.nodes.find(({ id }) => id === "ask").params.queries.map((query) => [query, query]),
  ]);

  const direct = shared(async () => {
    if (!hasModel) return new Map<string, number[]>();
    const cwd = project({ "texts.json": [...texts.values()] });
    const script = join(packageRoot, "tests/search/direct.py");
    const { code, stdout, stderr } = await spawnProcess([python, script, "texts.json"], { cwd, env }).exited;
    expect(code, stderr).toBe(0);
    const vectors: number[][] = JSON.parse(stdout);
    return new Map([...texts.keys()].map((key, index) => [key, vectors[index]]));
  }, TIMEOUT_MS);

  /**
   * The example with one more reader of the vectors, which writes them to a file. After `HELD_AT` of them it
   * waits for `release`, and its short queue then holds `embed` back.
   */
  function observed(top: object = {}) {
    const outside = temporaryFolder();
    const [released, written] = [join(outside, "released"), join(outside, "vectors.json")];
    const observer = {
      id: "observer",
      path: "observer.ts",
      params: { released, written },
      inputs: { vectors: { source: "embed/vectors", queue_size: 8, queue_policy: "backpressure" } },
      deploy: { machine: "desk" },
    };
    const folder = project({
      "observed.yml": { ...dataflow, ...top, nodes: [...dataflow.nodes, observer] },
      "observer.ts": operatorFile(
        `sink({
          init: () => new Map(),
          async process({ url, text, vector }, { state, params }) {
            if (state.size === ${HELD_AT}) {
              say("held");
              while (!existsSync(params.released)) await sleep(20);
            }
            state.set(state.size, [url ?? text, Array.from(vector)]);
          },
          finish: ({ state, params }) => writeFileSync(params.written, JSON.stringify([...state.values()])),
        })`,
        'import { existsSync, writeFileSync } from "node:fs";',
      ),
    });
    cpSync(example, folder, { recursive: true, filter: (path) => !path.endsWith("/node_modules") });
    return {
      file: join(folder, "observed.yml"),
      release: () => writeFileSync(released, ""),
      vectors: (): [string, number[]][] => JSON.parse(readFileSync(written, "utf8")),
    };
  }

  function expectDirectVectors(vectors: [string, number[]][]): void {
    expect(vectors.map(([key]) => key).sort()).toEqual([...texts.keys()].sort());
    expect(new Set(vectors.map(([, vector]) => vector.length))).toEqual(new Set([384]));
    const differences = vectors.map(([key, vector]) =>
      Math.max(...vector.map((value, index) => Math.abs(value - direct().get(key)[index]))),
    );
    expect(Math.max(...differences)).toBeLessThan(1e-5);
  }

  test("and each text has exactly one", async () => {
    const { file, release, vectors } = observed();
    release();
    const { code, stderr } = await headrace(["run", file], { env });
    expect(code, stderr).toBe(0);
    expectDirectVectors(vectors());
  });

  test("also when it is durable, and beefy is killed midway", async () => {
    const cluster = await startCluster({ machines: { edge: [], beefy: [], desk: [] }, env });
    const { file, release, vectors } = observed({ durable: true });
    const running = await Flow.start(cluster, file);
    await expect.poll(() => running.said("observer"), { timeout: TIMEOUT_MS }).toContain("held");

    await cluster.daemons.beefy.stop("SIGKILL");
    await expect
      .poll(async () => (await running.status()).warnings)
      .toContainEqual(expect.stringMatching(/"embed" waits for a machine/));
    const { sent } = (await running.status()).edges.find(({ to }) => to === "observer/vectors");
    expect(sent).toBeLessThan(texts.size / 2);

    release();
    await cluster.addDaemon("beefy");
    const { state, error, nodes } = await running.ended();
    expect({ state, error }).toEqual({ state: "finished", error: null });
    expect(nodes).toContainEqual(expect.objectContaining({ machine: "beefy", restarts: 1 }));
    expectDirectVectors(vectors());
    expectMatchesOfReadme(`${(await running.lines("search")).join("\n")}\n`);
  });
});
