/** `headrace dashboard`: a link that logs in to the coordinator's page. */

import { accessOptions, connect, defineCommand, jsonOption } from "../../arguments/options.ts";
import { note, print, printJson } from "../../terminal/output.ts";
import { loginLink } from "../../views/login-link.ts";

export const dashboard = defineCommand({
  command: "dashboard",
  describe: "Print a link that logs in to the dashboard",
  builder: (yargs) =>
    yargs
      .options({
        viewer: { type: "boolean", describe: "Make it a link for looking only" },
        ...jsonOption,
        ...accessOptions,
      })
      .example("$0 dashboard --viewer", "Let a colleague watch the cluster"),

  async handler({ viewer, json, ...access }) {
    const { link, expiresAt } = await loginLink(connect(access), viewer);
    if (json) return printJson({ link, expiresAt });
    print(link);
    if (process.stdout.isTTY)
      note(`\nWhoever has this link is logged in, until ${new Date(expiresAt).toLocaleString()}.`);
  },
});
