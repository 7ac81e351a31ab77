/** `headrace validate`: checks dataflow files, with no cluster. */
import { formatProblem, InvalidGraphError } from "../../../graph/problems.ts";
import { defineCommand, type FileFlags, fileOptions, jsonOption } from "../../arguments/options.ts";
import { loadDataflow } from "../../load/dataflow-file.ts";
import { inline, note, print, printJson } from "../../terminal/output.ts";

export const validate = defineCommand({
  command: "validate <files..>",
  describe: "Check dataflow files; needs no cluster, and no node's program",
  builder: (yargs) =>
    yargs
      .positional("files", { type: "string", array: true, demandOption: true, describe: "Dataflow files" })
      .options({ ...fileOptions, ...jsonOption })
      .example("$0 validate flows/*.yml", "Report every problem in every file"),

  async handler({ files, json, ...flags }) {
    const results = [];
    for (const file of files) {
      const result = await check(file, flags);
      results.push(result);
      if (!result.valid) process.exitCode = 2;
      if (json) continue;
      for (const problem of result.problems) note(formatProblem(problem));
      for (const warning of result.warnings) note(`Warning: ${formatProblem(warning)}`);
      if (result.valid) print(`${inline(file)} is valid.`);
    }
    if (json) printJson(results);
  },
});

async function check(file: string, flags: FileFlags) {
  try {
    const { warnings } = await loadDataflow(file, flags);
    return { file, valid: true, problems: [], warnings };
  } catch (error) {
    if (!(error instanceof InvalidGraphError)) throw error;
    return { file, valid: false, problems: error.problems, warnings: [] };
  }
}
