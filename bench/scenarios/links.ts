/** Large messages between two hosts, each a network namespace: with TLS and without, and over a slow link. It needs root. */
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { newSecret } from "../../mesh/nats/topology.ts";
import { distFile, packageRoot } from "../../mesh/package.ts";
import { type ManagedProcess, spawnManaged } from "../../mesh/system/process-reaper.ts";
import type { Case } from "../harness/case.ts";
import { awaitOutput, inFolder, withDataflow } from "../harness/run-once.ts";

const SIZE = 4 * 2 ** 20;
const LINK = { bitsPerSecond: 1e9, delaySeconds: 0.005 };
/** Large packets spare the cores, which the link shares with what is measured. */
const MTU = "65000";

/** The program of both nodes, and where its figure is in what it prints. */
const LATENCY = { path: "comparison/headrace.ts", figure: /sample .*?"p50":([\d.]+)/ };
const RATE = { path: "dataflows/nodes/bulk.ts", figure: /result ([\d.]+)/ };

interface Trial {
  path: string;
  figure: RegExp;
  tls: boolean;
  slow: boolean;
}

type Start = (command: string[]) => ManagedProcess;

interface Host {
  id: string;
  address: string;
  pid: string;
  /** What `nsenter` needs to run a command on this host. */
  entry: string[];
}

async function startHost(start: Start, id: string, address: string): Promise<Host> {
  const holder = start(["unshare", "--net", "sh", "-c", "ip link set lo up && echo ready && exec sleep 1d"]);
  await awaitOutput(holder, /ready/);
  const pid = String(holder.child.pid);
  return { id, address, pid, entry: ["--net", `--target=${pid}`] };
}

/** Each host gets a device that is named after it. */
async function connectHosts(start: Start, a: Host, b: Host, slow: boolean): Promise<void> {
  const ip = (host: Host, command: string) =>
    execFileSync("nsenter", [...host.entry, "ip", ...command.split(" ")]);
  if (slow) {
    const script = join(packageRoot, "bench", "scenarios", "slow_link.py");
    const figures = [LINK.bitsPerSecond, LINK.delaySeconds].map(String);
    await awaitOutput(start(["nsenter", ...a.entry, "python3", script, a.id, b.id, ...figures]), /ready/);
  } else ip(a, `link add name ${a.id} type veth peer name ${b.id}`);
  ip(a, `link set dev ${b.id} netns ${b.pid}`);
  for (const host of [a, b]) {
    ip(host, `address add ${host.address}/24 dev ${host.id}`);
    ip(host, `link set dev ${host.id} mtu ${MTU} up`);
  }
}

async function runOnHosts(start: Start, home: string, { path, figure, slow }: Trial): Promise<number> {
  const [a, b] = await Promise.all([
    startHost(start, "near", "10.78.0.1"),
    startHost(start, "far", "10.78.0.2"),
  ]);
  await connectHosts(start, a, b, slow);
  const headrace = (host: Host, ...args: string[]): ManagedProcess =>
    start(["nsenter", ...host.entry, process.execPath, distFile("cli.js"), ...args]);
  const coordinator = headrace(a, "coordinator", "--listen", `${a.address}:0`);
  const [, address = ""] = await awaitOutput(coordinator, /is ready at (\S+:\d+)/);
  const daemons = [a, b].map((host) =>
    headrace(
      host,
      "daemon",
      "--coordinator",
      address,
      "--machine",
      host.id,
      "--data-dir",
      join(home, host.id),
    ),
  );
  await Promise.all(daemons.map((daemon) => awaitOutput(daemon, /is ready/)));

  const node = (id: string, source: string, host: Host): object => ({
    id,
    path,
    env: { BENCH_FAN_OUT: 1, BENCH_SIZES: SIZE },
    inputs: { in: `${source}/out` },
    outputs: ["out"],
    deploy: { machine: host.id },
  });
  return withDataflow([node("lead", "follower", a), node("follower", "lead", b)], async (file) => {
    const attached = headrace(a, "start", file, "--attach", "--coordinator", address);
    return Number((await awaitOutput(attached, figure))[1]);
  });
}

function measure(trial: Trial): Promise<number> {
  return inFolder(async (home) => {
    const env = {
      PATH: process.env.PATH,
      HEADRACE_HOME: home,
      HEADRACE_TOKEN: newSecret(),
      ...(!trial.tls && { HEADRACE_TLS: "off" }),
    };
    const started: ManagedProcess[] = [];
    const start: Start = ([program = "", ...args]) => {
      started.push(spawnManaged(program, args, { env }));
      return started.at(-1) as ManagedProcess;
    };
    try {
      return await runOnHosts(start, home, trial);
    } finally {
      for (const process of started) process.signal("SIGKILL");
      await Promise.all(started.map(({ exited }) => exited));
    }
  });
}

export const linkCases: Case[] = [
  {
    name: "links: 4 MiB between two hosts with TLS, p50",
    unit: "µs",
    measure: () => measure({ ...LATENCY, tls: true, slow: false }),
    baseline: {
      name: "without TLS",
      measure: () => measure({ ...LATENCY, tls: false, slow: false }),
    },
    target: { atMost: 1.5 },
  },
  {
    name: "links: 4 MiB messages with TLS, over a link of 1 Gbit/s and 5 ms each way",
    unit: "Mbit/s",
    measure: async () => ((await measure({ ...RATE, tls: true, slow: true })) * SIZE * 8) / 1e6,
    baseline: { name: "the link", measure: async () => LINK.bitsPerSecond / 1e6 },
    target: { atLeast: 0.85 },
  },
];
