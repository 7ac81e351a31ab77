/** The `headrace` command: picks the subcommand, and turns its outcome into an exit code. */

import yargs, { type CommandModule } from "yargs";
import { HeadraceError } from "../graph/errors.ts";
import { didYouMean } from "../graph/text/suggest.ts";
import { packageVersion } from "../mesh/package.ts";
import { cluster } from "./commands/cluster/cluster.ts";
import { coordinator } from "./commands/cluster/coordinator.ts";
import { daemon } from "./commands/cluster/daemon.ts";
import { doctor } from "./commands/cluster/doctor.ts";
import { down } from "./commands/cluster/down.ts";
import { drain } from "./commands/cluster/drain.ts";
import { machines } from "./commands/cluster/machines.ts";
import { revoke } from "./commands/cluster/revoke.ts";
import { token } from "./commands/cluster/token.ts";
import { up } from "./commands/cluster/up.ts";
import { apply } from "./commands/dataflow/apply.ts";
import { letters } from "./commands/dataflow/dead-letters.ts";
import { move } from "./commands/dataflow/move.ts";
import { param } from "./commands/dataflow/param.ts";
import { plan } from "./commands/dataflow/plan.ts";
import { restart } from "./commands/dataflow/restart.ts";
import { scale } from "./commands/dataflow/scale.ts";
import { start } from "./commands/dataflow/start.ts";
import { stop } from "./commands/dataflow/stop.ts";
import { ticket } from "./commands/dataflow/ticket.ts";
import { wait } from "./commands/dataflow/wait.ts";
import { dashboard } from "./commands/inspect/dashboard.ts";
import { latency } from "./commands/inspect/latency.ts";
import { list } from "./commands/inspect/list.ts";
import { logs } from "./commands/inspect/logs.ts";
import { runs } from "./commands/inspect/runs.ts";
import { status } from "./commands/inspect/status.ts";
import { top } from "./commands/inspect/top.ts";
import { topic } from "./commands/inspect/topic.ts";
import { trace } from "./commands/inspect/trace.ts";
import { build } from "./commands/project/build.ts";
import { completionOf } from "./commands/project/completion.ts";
import { flags } from "./commands/project/flags.ts";
import { graph } from "./commands/project/graph.ts";
import { newProject } from "./commands/project/new.ts";
import { record } from "./commands/project/record.ts";
import { replay } from "./commands/project/replay.ts";
import { ros2Types } from "./commands/project/ros2-types.ts";
import { run } from "./commands/project/run.ts";
import { validate } from "./commands/project/validate.ts";
import { flush, note } from "./terminal/output.ts";

const commands = {
  new: newProject,
  run,
  validate,
  build,
  flags,
  "ros2-types": ros2Types,
  up,
  down,
  cluster,
  coordinator,
  daemon,
  plan,
  start,
  wait,
  stop,
  apply,
  restart,
  scale,
  param,
  move,
  drain,
  list,
  status,
  top,
  latency,
  dashboard,
  logs,
  trace,
  topic,
  letters,
  runs,
  ticket,
  token,
  revoke,
  record,
  replay,
  graph,
  machines,
  doctor,
  completion: completionOf((): unknown[] => Object.values(commands)),
};

async function main(args: string[]): Promise<void> {
  const first = args[0] ?? "";
  const known = Object.hasOwn(commands, first);
  const misuse = (message: string) =>
    new HeadraceError("invalid", `${message.trim()}\nSee "headrace ${known ? `${first} ` : ""}--help".`);
  if (!known && first !== "help" && /^[^-]/.test(first)) {
    throw misuse(`There is no command "${first}".${didYouMean(first, Object.keys(commands))}`);
  }

  const parser = yargs(args).alias("help", "h");
  // yargs takes a final "help" for --help, but after a command it is the name of a dataflow, node or file.
  if (known && !args.includes("--help") && !args.includes("-h")) parser.help(false);

  const usage = (): string => {
    let help = "";
    parser.showHelp((text) => {
      help = text;
    });
    return help.split("\n")[0] as string;
  };

  await parser
    .scriptName("headrace")
    .usage("Run a graph of nodes on one machine or across many.\n\nUsage: $0 <command> [options]")
    .command(Object.values(commands) as CommandModule[])
    .demandCommand(1, "Name a command.")
    .example("$0 run flow.yml", "Try a dataflow on this machine")
    .example("$0 up && $0 start flow.yml", "Keep one running in the background")
    .epilogue("Exit codes: 0 success, 1 the dataflow or the command failed, 2 bad usage or an invalid file.")
    .version(packageVersion())
    .locale("en")
    .wrap(Math.min(process.stdout.columns || 110, 110))
    .parserConfiguration({
      "boolean-negation": false,
      "camel-case-expansion": false,
      "dot-notation": false,
      "greedy-arrays": false,
      "parse-numbers": false,
      "parse-positional-numbers": false,
    })
    .strict()
    .exitProcess(false)
    .fail((message, error) => {
      // yargs has a message for bad usage, and none when a command threw.
      if (!message) throw error;
      throw misuse(message.startsWith("Not enough non-option") ? `Write it as: ${usage()}` : message);
    })
    .parseAsync();
}

try {
  await main(process.argv.slice(2));
} catch (error) {
  if (error instanceof HeadraceError) note(error.message);
  else note(`This is a bug in Headrace:\n${error instanceof Error ? error.stack : String(error)}`);
  process.exitCode = error instanceof HeadraceError && error.code === "invalid" ? 2 : 1;
}
await flush();
process.exit();
