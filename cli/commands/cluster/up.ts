/** `headrace up`: a coordinator and a daemon in the background. It starts only what is not running. */
import { HeadraceError } from "../../../graph/errors.ts";
import { localCoordinators } from "../../../mesh/client/discovery.ts";
import { DEFAULT_ADDRESS, formatAddress } from "../../../mesh/system/address.ts";
import { defineCommand, jsonOption } from "../../arguments/options.ts";
import { type Background, backgroundProcesses, launch, logFile, terminate } from "../../local/background.ts";
import { catchInterrupts } from "../../terminal/interrupts.ts";
import { print, printJson } from "../../terminal/output.ts";
import { listenOption } from "./coordinator.ts";

export const up = defineCommand({
  command: "up",
  describe: "Start a coordinator and a daemon in the background",
  builder: (yargs) =>
    yargs
      .options({ ...listenOption, ...jsonOption })
      .example("$0 up", "A cluster of this machine alone")
      .example("$0 up --listen 0.0.0.0:7420", "One that other hosts can join"),

  async handler(flags) {
    const interrupted = catchInterrupts().first;
    const listen = flags.listen && formatAddress(flags.listen);
    const [running] = backgroundProcesses("coordinator");
    const coordinator =
      running ?? (await launch("coordinator", ["--listen", listen ?? DEFAULT_ADDRESS], interrupted));
    try {
      const address = localCoordinators().find(({ pid }) => pid === coordinator.pid)?.address;
      if (address === undefined) {
        throw new HeadraceError(
          "failed",
          `The coordinator is starting or stopping. See ${logFile("coordinator")}`,
        );
      }
      if (listen !== undefined && listen !== address && !coordinator.args.includes(listen)) {
        throw new HeadraceError(
          "conflict",
          `Headrace is already up at ${address}. To move it, run "headrace down" first.`,
        );
      }
      const daemon = await daemonFor(address, interrupted);
      const describe = ({ role, pid }: Background) => ({ pid, log: logFile(role) });
      if (flags.json)
        return printJson({ address, coordinator: describe(coordinator), daemon: describe(daemon) });
      print(`Headrace is ${running ? "already " : ""}up at ${address}. End it with "headrace down".`);
      print(`Logs: ${logFile("coordinator")} and ${logFile("daemon")}`);
    } catch (error) {
      if (!running) await terminate(coordinator);
      throw error;
    }
  },
});

async function daemonFor(address: string, interrupted: AbortSignal): Promise<Background> {
  for (const daemon of backgroundProcesses("daemon")) {
    if (daemon.args.includes(address)) return daemon;
    // Its coordinator died, and the new one listens elsewhere.
    await terminate(daemon);
  }
  return launch("daemon", ["--coordinator", address], interrupted);
}
