/** `headrace daemon`: one machine's daemon, in the foreground. */
import { isIP } from "node:net";
import { hostname } from "node:os";
import { resolve } from "node:path";
import type { Advertised } from "../../../daemon/cluster/join.ts";
import type { Isolation } from "../../../graph/graph.ts";
import { parseBytes } from "../../../graph/text/quantities.ts";
import { resolveAccess } from "../../../mesh/client/discovery.ts";
import { homeFolder } from "../../../mesh/package.ts";
import { parseAddress } from "../../../mesh/system/address.ts";
import { accessOptions, defineCommand, valued } from "../../arguments/options.ts";
import { logWithTime, serve } from "../../local/service.ts";
import { catchInterrupts } from "../../terminal/interrupts.ts";
import { inline } from "../../terminal/output.ts";

const detected = { defaultDescription: "detected" };

export const daemon = defineCommand({
  command: "daemon",
  describe: "Run this machine's daemon in the foreground",
  builder: (yargs) =>
    yargs
      .options({
        machine: { ...valued("machine", "The machine's id", String), defaultDescription: "the host name" },
        "data-dir": {
          ...valued("data-dir", "Where code and logs are kept", String),
          defaultDescription: "~/.headrace/daemon-ID",
        },
        label: {
          type: "string",
          requiresArg: true,
          describe: "KEY=VALUE, for deploy.labels to match; may be repeated",
          coerce: readLabels,
        },
        cpus: { ...valued("cpus", "CPUs that nodes may reserve", readCpus), ...detected },
        memory: { ...valued("memory", "Memory that nodes may reserve, as in 8GiB", parseBytes), ...detected },
        gpus: { ...valued("gpus", "GPUs that nodes may reserve", readGpus), ...detected },
        "gpu-memory": {
          ...valued("gpu-memory", "Memory that nodes may reserve on each GPU", parseBytes),
          ...detected,
        },
        isolation: {
          ...valued("isolation", 'With "strict", every node and build runs in a sandbox', readIsolation),
          defaultDescription: "none",
        },
        advertise: {
          ...valued(
            "advertise",
            'The HOST[:PORT] that other machines dial, or "none" if they cannot',
            readAdvertised,
          ),
          defaultDescription: "the address that leads to the coordinator",
        },
        ...accessOptions,
      })
      .example("$0 daemon --coordinator 10.0.0.5:7420", "Join, with the token in $HEADRACE_TOKEN")
      .example("$0 daemon --machine beefy --label zone=a", "Join under an id and with a label"),

  async handler(flags) {
    const interrupted = catchInterrupts().first;
    const { startDaemon } = await import("../../../daemon/daemon.ts");
    const { machine = hostname(), cpus, memory, gpus } = flags;
    const service = await startDaemon({
      machine,
      dataDir: flags["data-dir"]
        ? resolve(flags["data-dir"])
        : resolve(homeFolder(), `daemon-${encodeURIComponent(machine)}`),
      access: (ownToken) => resolveAccess(flags, ownToken),
      labels: flags.label ?? {},
      advertise: flags.advertise,
      isolation: flags.isolation,
      capacity: Object.fromEntries(Object.entries({ cpus, memory, gpus }).filter(([, n]) => n !== undefined)),
      gpuMemory: flags["gpu-memory"],
      log: logWithTime,
      signal: interrupted,
    }).catch((error) => {
      if (!interrupted.aborted) throw error;
    });
    if (service) await serve(service, `Machine "${inline(machine)}" is ready.`, interrupted);
  },
});

function readLabels(given: string | string[]): Record<string, string> {
  const labels = new Map<string, string>();
  for (const pair of [given].flat()) {
    const [, key, value = ""] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
    if (key === undefined) throw new Error(`--label: write KEY=VALUE, as in zone=a, not "${pair}".`);
    if (key === "__proto__") throw new Error('--label: "__proto__" cannot be a key.');
    if (labels.has(key)) throw new Error(`--label: "${key}" is given twice.`);
    labels.set(key, value);
  }
  return Object.fromEntries(labels);
}

function readAdvertised(text: string): Advertised {
  if (text === "none") return text;
  const host = text.replace(/^\[(.*)\]$/, "$1");
  return isIP(host) || /^[\w.-]+$/.test(host) ? { host } : parseAddress(text);
}

function readIsolation(text: string): Isolation {
  if (text === "none" || text === "strict") return text;
  throw new Error(`write "strict" or "none", not "${text}".`);
}

function readCpus(text: string): number {
  if (!/^\d{1,6}(\.\d+)?$/.test(text)) throw new Error(`write a number, as in 4 or 0.5, not "${text}".`);
  return Number(text);
}

function readGpus(text: string): number {
  if (!/^\d{1,4}$/.test(text)) throw new Error(`write a whole number below 10000, not "${text}".`);
  return Number(text);
}
