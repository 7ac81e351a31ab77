/** `headrace up`: a coordinator and a daemon in the background. It starts only what is not running. */
import { HeadraceError } from "../../../graph/errors.ts";
import { localCoordinators } from "../../../mesh/client/discovery.ts";
import { DEFAULT_ADDRESS, formatAddress } from "../../../mesh/system/address.ts";
import { defineCommand, jsonOption } from "../../arguments/options.ts";
import { type Background, backgroundProcesses, launch, logFile, terminate } from "../../local/background.ts";
import { checkJaegerVariables, jaegerAddresses, launchJaeger } from "../../local/background-jaeger.ts";
import { catchInterrupts } from "../../terminal/interrupts.ts";
import { print, printJson } from "../../terminal/output.ts";
import { listenOption } from "./coordinator.ts";

export const up = defineCommand({
  command: "up",
  describe: "Start a coordinator and a daemon in the background",
  builder: (yargs) =>
    yargs
      .options({
        ...listenOption,
        jaeger: { type: "boolean", describe: 'Also start the "jaeger" on PATH, and export traces to it' },
        ...jsonOption,
      })
      .example("$0 up", "A cluster of this machine alone")
      .example("$0 up --jaeger", "The same, with its traces in Jaeger")
      .example("$0 up --listen 0.0.0.0:7420", "One that other hosts can join"),

  async handler(flags) {
    const interrupted = catchInterrupts().first;
    const listen = flags.listen && formatAddress(flags.listen);
    const [running] = backgroundProcesses("coordinator");
    /** What this command has started, latest first. It is ended again if the rest cannot be started. */
    const started: Background[] = [];
    const noted = (background: Background): Background => {
      started.unshift(background);
      return background;
    };
    try {
      let jaeger = await keptJaeger(flags.jaeger === true, running !== undefined);
      if (flags.jaeger) jaeger ??= noted(await launchJaeger(interrupted));
      const addresses = jaeger && jaegerAddresses();
      const env = addresses && {
        OTEL_EXPORTER_OTLP_ENDPOINT: addresses.collector,
        HEADRACE_JAEGER: addresses.pages,
      };
      const coordinator =
        running ??
        noted(await launch("coordinator", ["--listen", listen ?? DEFAULT_ADDRESS], interrupted, env));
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
        return printJson({
          address,
          coordinator: describe(coordinator),
          daemon: describe(daemon),
          jaeger: jaeger && { ...describe(jaeger), ...addresses },
        });
      print(`Headrace is ${running ? "already " : ""}up at ${address}. End it with "headrace down".`);
      if (addresses) print(`Jaeger: ${addresses.pages} (it takes spans at ${addresses.collector})`);
      print(`Logs: ${logFile("coordinator")} and ${logFile("daemon")}`);
    } catch (error) {
      for (const background of started) await terminate(background);
      throw error;
    }
  },
});

/** The Jaeger of an earlier `up`, if it is to go on. A coordinator learns of one only as it starts. */
async function keptJaeger(wanted: boolean, isUp: boolean): Promise<Background | undefined> {
  const [jaeger] = backgroundProcesses("jaeger");
  if (isUp) {
    if (jaeger || !wanted) return jaeger;
    const advice = 'Run "headrace down", and then "headrace up --jaeger".';
    throw new HeadraceError("conflict", `Headrace is already up, without Jaeger. ${advice}`);
  }
  if (wanted) checkJaegerVariables();
  else if (jaeger) await terminate(jaeger);
  return wanted ? jaeger : undefined;
}

async function daemonFor(address: string, interrupted: AbortSignal): Promise<Background> {
  for (const daemon of backgroundProcesses("daemon")) {
    if (daemon.args.includes(address)) return daemon;
    // Its coordinator died, and the new one listens elsewhere.
    await terminate(daemon);
  }
  return launch("daemon", ["--coordinator", address], interrupted);
}
