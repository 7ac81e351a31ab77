/** `headrace cluster`: installs, inspects, upgrades and removes a cluster on other hosts, over ssh. */
import type { Argv } from "yargs";
import { defineCommand, jsonOption } from "../../arguments/options.ts";
import { Deployment } from "../../deploy/deployment.ts";
import { readClusterFile } from "../../deploy/file.ts";
import { quote } from "../../deploy/ssh.ts";
import { printTable } from "../../terminal/columns.ts";
import { print, printJson } from "../../terminal/output.ts";

const withFile = (yargs: Argv) =>
  yargs.positional("file", { type: "string", default: "cluster.yml", describe: "The cluster's hosts" });

const up = defineCommand({
  command: "up [file]",
  describe: "Install and start whatever does not run yet",
  builder: withFile,

  async handler(flags) {
    const file = readClusterFile(flags.file);
    const deployment = new Deployment(file);
    await deployment.up();
    const { host, folder } = deployment.coordinator;
    const ssh = file.ssh_config ? `ssh -F ${quote(file.ssh_config)}` : "ssh";
    print(`Cluster "${file.name}" is up. To use it:`);
    print(`  export HEADRACE_COORDINATOR=${quote(file.coordinator.address)}`);
    print(`  export HEADRACE_TOKEN="$(${ssh} ${quote(host)} cat ${folder}/coordinator/token)"`);
  },
});

const status = defineCommand({
  command: "status [file]",
  describe: "Show what runs on each host; fail unless all is ready",
  builder: (yargs) => withFile(yargs).options(jsonOption),

  async handler({ file, json }) {
    const members = await new Deployment(readClusterFile(file)).status();
    if (members.some(({ state }) => state !== "ready")) process.exitCode = 1;
    if (json) return printJson(members);
    printTable(
      ["HOST", "ROLE", "MACHINE", "STATE", "RELEASE"],
      members.map(({ host, role, id, state, release }) => [host, role, id ?? "-", state, release ?? "-"]),
    );
  },
});

const upgrade = defineCommand({
  command: "upgrade [file]",
  describe: "Bring in a new release or new settings, draining one machine at a time",
  builder: (yargs) =>
    withFile(yargs).options({
      force: { type: "boolean", describe: "Restart a daemon even if some of its nodes cannot move" },
    }),

  async handler({ file, force = false }) {
    await new Deployment(readClusterFile(file)).upgrade(force);
    print("Every host is up to date.");
  },
});

const down = defineCommand({
  command: "down [file]",
  describe: "Stop the cluster, and delete its files and all of its state",
  builder: withFile,

  async handler({ file }) {
    await new Deployment(readClusterFile(file)).down();
    print("The cluster is removed.");
  },
});

export const cluster = defineCommand({
  command: "cluster",
  describe: "Run a cluster on the hosts of a cluster.yml, over ssh",
  builder: (yargs) =>
    yargs
      .command(up)
      .command(status)
      .command(upgrade)
      .command(down)
      .demandCommand(1, "Name one of up, status, upgrade and down.")
      .example("$0 cluster up", "Install and start what cluster.yml names"),
  handler() {},
});
