/** `headrace coordinator`: the cluster's coordinator, in the foreground. */
import { resolve } from "node:path";
import { homeFolder } from "../../../mesh/package.ts";
import { DEFAULT_ADDRESS, isLoopback, parseAddress } from "../../../mesh/system/address.ts";
import { natsSecurityOptions, readNatsSecurity } from "../../arguments/nats-security.ts";
import { accessOptions, defineCommand, duration, valued } from "../../arguments/options.ts";
import { logWithTime, serve } from "../../local/service.ts";
import { catchInterrupts } from "../../terminal/interrupts.ts";
import { howToJoin } from "../../views/join-command.ts";

export const listenOption = {
  listen: {
    ...valued("listen", "The HOST:PORT that daemons and commands connect to; port 0 picks one", parseAddress),
    defaultDescription: DEFAULT_ADDRESS,
  },
};

function readReplicas(text: string): number {
  if (!/^[1-5]$/.test(text)) throw new Error(`write a number from 1 to 5, not "${text}".`);
  return Number(text);
}

function readPort(text: string): number {
  if (!/^[1-9]\d{0,4}$/.test(text) || Number(text) > 65535)
    throw new Error(`write a number from 1 to 65535, not "${text}".`);
  return Number(text);
}

export const coordinator = defineCommand({
  command: "coordinator",
  describe: "Run the cluster's coordinator in the foreground",
  builder: (yargs) =>
    yargs
      .options({
        ...listenOption,
        "data-dir": {
          ...valued("data-dir", "Where the cluster's state is kept", String),
          defaultDescription: "~/.headrace/coordinator",
        },
        token: { ...accessOptions.token, defaultDescription: "$HEADRACE_TOKEN, or one that it makes" },
        "tls-cert": {
          ...valued("tls-cert", "Your own certificate, or authority, in PEM", String),
          implies: "tls-key",
        },
        "tls-key": { ...valued("tls-key", "Its key", String), implies: "tls-cert" },
        "hub-port": {
          ...valued("hub-port", "The built-in hub's port for daemons", readPort),
          defaultDescription: "any that is free",
        },
        "leaf-port": {
          ...valued("leaf-port", "Its port for their NATS servers", readPort),
          defaultDescription: "any that is free",
        },
        nats: {
          ...valued("nats", "Comma-separated URLs of an existing NATS cluster, to use as the hub", String),
          defaultDescription: "$HEADRACE_NATS, or a server of its own",
        },
        "nats-leaf": {
          ...valued("nats-leaf", "Comma-separated leaf node URLs of that cluster", String),
          defaultDescription: "$HEADRACE_NATS_LEAF",
        },
        ...natsSecurityOptions,
        replicas: {
          ...valued("replicas", "How many copies of the state that cluster keeps", readReplicas),
          defaultDescription: "3 if it has three servers, or else 1",
        },
        sync: { type: "boolean", describe: "Have the built-in hub sync every write to its disk" },
        "machine-timeout": {
          ...duration("machine-timeout", "How long a machine may be silent before it is lost"),
          defaultDescription: "3s",
        },
      })
      .example("$0 coordinator --listen 0.0.0.0:7420", "Accept daemons from other hosts"),

  async handler(flags) {
    const interrupted = catchInterrupts().first;
    const { startCoordinator } = await import("../../../coordinator/coordinator.ts");
    const { listen = parseAddress(DEFAULT_ADDRESS), "tls-cert": certificate, "tls-key": key } = flags;
    const service = await startCoordinator({
      listen,
      dataDir: flags["data-dir"] ? resolve(flags["data-dir"]) : resolve(homeFolder(), "coordinator"),
      token: flags.token ?? (process.env.HEADRACE_TOKEN || undefined),
      joinToken: process.env.HEADRACE_JOIN_TOKEN || undefined,
      tls: certificate && key ? { certificate, key } : undefined,
      hubPorts: { client: flags["hub-port"], leafnode: flags["leaf-port"] },
      nats: flags.nats ?? (process.env.HEADRACE_NATS || undefined),
      natsLeaf: flags["nats-leaf"] ?? (process.env.HEADRACE_NATS_LEAF || undefined),
      natsSecurity: readNatsSecurity(flags),
      replicas: flags.replicas,
      sync: flags.sync,
      machineTimeoutMs: flags["machine-timeout"],
      log: logWithTime,
    });
    const token = service.tokenFile ? ` Its token is in ${service.tokenFile}` : "";
    const joining = isLoopback(listen.host)
      ? "Only this host can reach it. For others to join, pass --listen 0.0.0.0:7420."
      : await howToJoin(service.access);
    await serve(
      service,
      `The coordinator is ready at ${service.access.address}.${token}\n${joining}`,
      interrupted,
    );
  },
});
