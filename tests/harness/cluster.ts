/** A real cluster for a test: a coordinator and daemons, each a process of its own, on free ports. */
import { randomBytes } from "node:crypto";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { extract } from "tar";
import { Client } from "../../mesh/client/client.ts";
import { formatAddress, parseAddress } from "../../mesh/system/address.ts";
import { temporaryFolder } from "./cleanup.ts";
import { type LiveProcess, type Outcome, type ProcessOptions, spawnHeadrace } from "./processes.ts";

export interface MemberOptions extends ProcessOptions {
  flags?: string[];
}

export interface ClusterOptions {
  /** Each machine's daemon: its flags, or more. The default is one machine, `a`. */
  machines?: Record<string, string[] | MemberOptions>;
  /** `host` is what it listens on. Commands run under its `prefix` too, so that they reach it. */
  coordinator?: MemberOptions & {
    host?: string /** An archive of the data folder to begin with. */;
    stored?: string;
  };
  /** For every process. */
  env?: ProcessOptions["env"];
}

export interface Cluster {
  readonly address: string;
  readonly token: string;
  /** What a process needs to use this cluster. */
  readonly env: ProcessOptions["env"];
  readonly client: Client;
  /** The coordinator is on another host, so `client` cannot reach it. */
  readonly remote: boolean;
  coordinator: LiveProcess;
  readonly daemons: Record<string, LiveProcess>;
  readonly dataDirs: { coordinator: string; machines: Record<string, string> };
  cli(args: string[], options?: ProcessOptions): Promise<Outcome>;
  spawn(args: string[], options?: ProcessOptions): LiveProcess;
  /** Returns once it is ready. An id that was used before gets its data folder again. */
  addDaemon(machine: string, options?: string[] | MemberOptions): Promise<LiveProcess>;
  /** Ends it with the signal if it still runs, and starts it again on the same address and data. */
  restartCoordinator(signal?: NodeJS.Signals): Promise<void>;
}

export async function startCluster(options: ClusterOptions = {}): Promise<Cluster> {
  const { host = "127.0.0.1", flags = [], stored, ...placement } = options.coordinator ?? {};
  const folder = temporaryFolder();
  const token = randomBytes(16).toString("hex");
  const common = { HEADRACE_HOME: join(folder, "home"), HEADRACE_TOKEN: token, ...options.env };
  const dataDirs: Cluster["dataDirs"] = { coordinator: join(folder, "hub"), machines: {} };

  if (stored) {
    mkdirSync(dataDirs.coordinator);
    await extract({ file: stored, cwd: dataDirs.coordinator });
  }

  async function startCoordinator(port: number) {
    const args = [
      "coordinator",
      "--listen",
      formatAddress({ host, port }),
      "--data-dir",
      dataDirs.coordinator,
    ];
    const live = spawnHeadrace([...args, ...flags], { ...placement, env: { ...common, ...placement.env } });
    const [, address = ""] = await live.waitFor(/The coordinator is ready at (\S+:\d+)\./);
    return { live, address };
  }

  const { live, address } = await startCoordinator(0);
  const env = { ...common, HEADRACE_COORDINATOR: address };
  const cluster: Cluster = {
    address,
    token,
    env,
    client: new Client({ address, token }),
    remote: (placement.prefix?.length ?? 0) > 0,
    coordinator: live,
    daemons: {},
    dataDirs,
    cli: (args, extra) => cluster.spawn(args, extra).exited,
    spawn: (args, extra) =>
      spawnHeadrace(args, { prefix: placement.prefix, ...extra, env: { ...env, ...extra?.env } }),

    async addDaemon(machine, given = []) {
      const member: MemberOptions = Array.isArray(given) ? { flags: given } : given;
      dataDirs.machines[machine] ??= join(folder, String(Object.keys(dataDirs.machines).length));
      const args = ["daemon", "--machine", machine, "--data-dir", dataDirs.machines[machine]];
      const daemon = cluster.spawn([...args, ...(member.flags ?? [])], { prefix: [], ...member });
      cluster.daemons[machine] = daemon;
      await daemon.waitFor(/^Machine ".*" is ready\.$/m);
      return daemon;
    },

    async restartCoordinator(signal) {
      await cluster.coordinator.stop(signal);
      cluster.coordinator = (await startCoordinator(parseAddress(address).port)).live;
    },
  };
  const machines = Object.entries(options.machines ?? { a: [] });
  await Promise.all(machines.map(([machine, member]) => cluster.addDaemon(machine, member)));
  return cluster;
}
