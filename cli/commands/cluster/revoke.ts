/** `headrace revoke`: shuts a machine out of the cluster. */
import { z } from "zod";
import { accessOptions, connect, defineCommand } from "../../arguments/options.ts";
import { inline, print } from "../../terminal/output.ts";

export const revoke = defineCommand({
  command: "revoke <machine>",
  describe: "Shut a machine out, and replace every credential that it knew",
  builder: (yargs) =>
    yargs
      .positional("machine", { type: "string", demandOption: true, describe: "The machine's id" })
      .options(accessOptions)
      .example("$0 drain old && $0 revoke old", "Move its nodes away first"),

  async handler({ machine, ...access }) {
    await connect(access).call("POST", "revoke", z.null(), { machine });
    print(
      `Machine "${inline(machine)}" is revoked. The token for joining is a new one: see "headrace token join".`,
    );
  },
});
