/** `headrace down`: ends what `up` started, and nothing else. */
import { HeadraceError } from "../../../graph/errors.ts";
import { Client } from "../../../mesh/client/client.ts";
import { localCoordinators } from "../../../mesh/client/discovery.ts";
import { hasEnded } from "../../../mesh/protocol/api.ts";
import { defineCommand, graceOption } from "../../arguments/options.ts";
import { backgroundProcesses, terminate } from "../../local/background.ts";
import { untilEnded } from "../../remote/follow.ts";
import { note, print } from "../../terminal/output.ts";
import { printOutcome } from "../../views/report.ts";

export const down = defineCommand({
  command: "down",
  describe: 'Stop the dataflows, and all that "up" started',
  builder: (yargs) => yargs.options(graceOption).example("$0 down --grace 0s", "Do not wait for the nodes"),

  async handler({ grace }) {
    const coordinators = backgroundProcesses("coordinator");
    // Jaeger is last, so that it takes the spans which the daemon exports as it ends.
    const processes = [...backgroundProcesses("daemon"), ...coordinators, ...backgroundProcesses("jaeger")];
    if (processes.length === 0) return print('Nothing that "headrace up" started is running.');
    const access = localCoordinators().find((local) => coordinators.some(({ pid }) => pid === local.pid));
    try {
      if (access) await stopDataflows(new Client(access), grace);
    } catch (error) {
      if (!(error instanceof HeadraceError)) throw error;
      note(`Warning: the dataflows could not be stopped first. ${error.message}`);
    }
    for (const background of processes) await terminate(background);
    print("Headrace is down.");
  },
});

async function stopDataflows(client: Client, graceMs: number | undefined): Promise<void> {
  const live = (await client.list()).filter(({ state }) => !hasEnded(state));
  await Promise.all(
    live.map(async ({ id }) => printOutcome(await untilEnded(client, await client.stop(id, graceMs)), false)),
  );
}
