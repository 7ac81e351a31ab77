/** `headrace token`: issues the tokens that have fewer rights than the admin's. */

import { accessOptions, connect, defineCommand, jsonOption } from "../../arguments/options.ts";
import { note, print, printJson } from "../../terminal/output.ts";
import { joinCommand, requestToken } from "../../views/join-command.ts";

export const token = defineCommand({
  command: "token <role>",
  describe: "Print the token for joining a machine, or for looking only",
  builder: (yargs) =>
    yargs
      .positional("role", { choices: ["join", "viewer"] as const, demandOption: true })
      .options({
        renew: { type: "boolean", describe: "Make a new one, and refuse the old from now on" },
        ...jsonOption,
        ...accessOptions,
      })
      .example("$0 token join", "Show the command that joins a machine")
      .example("$0 token viewer > prometheus.token", "Let Prometheus read the metrics"),

  async handler({ role, renew, json, ...access }) {
    const client = connect(access);
    const issued = await requestToken(client, role, renew);
    const command = role === "join" ? joinCommand(client.access.address, issued) : undefined;
    if (json) printJson({ token: issued, command });
    else print(issued);
    if (command && !json && process.stdout.isTTY) note(`\nTo join a machine, run this on it:\n  ${command}`);
  },
});
