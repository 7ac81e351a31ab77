/** `headrace build`: all that `run` does before it starts the nodes. */
import type { GraphNode } from "../../../graph/graph.ts";
import { versionFor } from "../../../graph/version.ts";
import { defineCommand, fileArgument } from "../../arguments/options.ts";
import { readDataflow } from "../../load/dataflow-file.ts";
import { runDataflow } from "../../local/run-dataflow.ts";
import { inline, print } from "../../terminal/output.ts";
import { conclude } from "../../views/report.ts";

export const build = defineCommand({
  command: "build [file]",
  describe: "Clone, install and build a dataflow's nodes on this computer, and start none",
  builder: (yargs) =>
    yargs
      .positional("file", { ...fileArgument, demandOption: false, default: "dataflow.yml" })
      .example("$0 build flow.yml", "Do the slow work now, and see whether it succeeds"),

  async handler({ file }) {
    const { graph, ...dataflow } = await readDataflow(file);
    // The daemons of `run` do the work, so that it happens in the same places and the next run finds it.
    const { declaredPython } = await import("../../../daemon/prepare/python/recipe.ts");
    const nodes = await Promise.all(
      graph.nodes.map(async (node) => ({
        ...onlyBuilt(node),
        python: await declaredPython(node, dataflow.folder, process.env),
      })),
    );
    const idle = { ...graph, version: versionFor(nodes), plugins: undefined, nodes };
    const last = await runDataflow({ ...dataflow, graph: idle }, {});
    if (last.state === "finished") print(`${inline(file)} is built.`);
    else conclude(last, false);
    if (last.state === "stopped") process.exitCode = 1;
  },
});

function onlyBuilt({ id, env, build, git, workingDirectory, deploy, startTimeoutMs }: GraphNode): GraphNode {
  return {
    ...{ id, env, build, git, workingDirectory, deploy, startTimeoutMs },
    program: { kind: "path", path: "/bin/sh" },
    args: ["-c", ":"],
    params: {},
    inputs: [],
    outputs: [],
    replicas: 1,
  };
}
