/** `headrace replay`: runs a dataflow file with a recording in place of the recorded nodes, or describes a recording. */
import { resolve } from "node:path";
import { HeadraceError } from "../../../graph/errors.ts";
import { didYouMean } from "../../../graph/text/suggest.ts";
import { defineCommand, valued } from "../../arguments/options.ts";
import { readDataflow } from "../../load/dataflow-file.ts";
import { runDataflow, runOptions } from "../../local/run-dataflow.ts";
import { describeRecording, verdictOn } from "../../recording/describe.ts";
import { withPlayers } from "../../recording/graphs.ts";
import { inline, note } from "../../terminal/output.ts";
import { conclude, printEdges } from "../../views/report.ts";

export const replay = defineCommand({
  command: "replay <recording> [file]",
  describe: "Run a dataflow with a recording in place of the recorded nodes",
  builder: (yargs) =>
    yargs
      .positional("recording", { type: "string", demandOption: true, describe: "The recording's folder" })
      .positional("file", {
        type: "string",
        describe: "The dataflow file. Without it, the recording is described",
      })
      .options({
        speed: {
          ...valued("speed", 'How many times as fast as it was recorded, or "max"', readSpeed),
          defaultDescription: "1",
        },
        replace: {
          type: "string",
          array: true,
          requiresArg: true,
          describe: "Play this node, and let other recorded nodes run. It may be repeated",
          defaultDescription: "every recorded node",
        },
        ...runOptions,
      })
      .example("$0 replay monday flow.yml --speed max", "Replay as fast as the nodes take it")
      .example("$0 replay monday", "Show what the recording holds"),

  async handler({ recording: folder, file, speed = 1, replace, ...flags }) {
    const { openRecording } = await import("../../recording/folder.ts");
    const recording = await openRecording(folder);
    if (file === undefined) return describeRecording(recording, flags.json);
    if (!recording.complete) note(`Warning: ${verdictOn(recording)}`);

    const dataflow = await readDataflow(file, flags);
    const ids = dataflow.graph.nodes.map(({ id }) => id);
    const recorded = recording.outputs.map(({ name }) => name);
    const playable = ids.filter((id) => recorded.some((name) => name.startsWith(`${id}/`)));
    const has = `It has ${recorded.map((name) => `"${name}"`).join(", ")}.`;
    if (playable.length === 0)
      throw new HeadraceError("invalid", `The recording has no output of any node in ${file}. ${has}`);
    for (const id of replace ?? []) {
      if (playable.includes(id)) continue;
      throw new HeadraceError(
        "invalid",
        `--replace: "${id}" is not a recorded node of ${file}.${didYouMean(id, playable) || ` ${has}`}`,
      );
    }

    const replaced = new Set(replace ?? playable);
    const params = { folder: resolve(folder), origin: recording.firstAt ?? 0, speed };
    const graph = withPlayers(dataflow.graph, replaced, new Set(recorded), params);
    const kept = new Set(graph.nodes.map(({ id }) => id));
    announce(
      "Playing from the recording",
      ids.filter((id) => kept.has(id) && replaced.has(id)),
    );
    announce(
      "Left out, since they feed nothing that runs",
      ids.filter((id) => !kept.has(id)),
    );
    const last = await runDataflow({ ...dataflow, graph }, flags);
    if (!flags.json) printEdges(last);
    conclude(last, flags.json);
  },
});

function readSpeed(text: string): number | "max" {
  if (text === "max") return text;
  if (/^\d{0,9}\.?\d+$/.test(text) && Number(text) > 0) return Number(text);
  throw new Error('it is a number above 0, such as 0.5 or 2, or "max".');
}

function announce(what: string, nodes: string[]): void {
  if (nodes.length > 0) note(inline(`${what}: ${nodes.join(", ")}.`));
}
