/** Runs one system once, in processes of its own, and returns the figure that it reports. */

import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { NatsServer } from "../../mesh/nats/server.ts";
import { newSecret } from "../../mesh/nats/topology.ts";
import { distFile, loaderFlags, packageRoot } from "../../mesh/package.ts";
import { type ManagedProcess, spawnManaged } from "../../mesh/system/process-reaper.ts";
import { modelVirtualenv } from "../../tests/harness/peers.ts";

export type Environment = Record<string, string>;

const RESULT = /result ([\d.e+-]+)/;
const LIMIT_MS = 300_000;

export function startNode(args: string[], env: Environment = {}): ManagedProcess {
  // Extra authorities would slow the start of every Node process, the empty one too.
  const own = Object.entries(process.env).filter(([name]) => !/^(OTEL_|NODE_EXTRA_CA_CERTS$)/.test(name));
  return spawnManaged(process.execPath, args, {
    cwd: join(packageRoot, "bench"),
    env: { ...Object.fromEntries(own), ...env },
  });
}

/** Runs a script that uses Ray, in namespaces of its own, so that its ports, look-ups and semaphores go nowhere else. */
export function startRay(script: string, env: Environment): ManagedProcess {
  const namespaces = process.getuid?.() === 0 ? "-nm" : "-rnm";
  const shell = 'mount -t tmpfs ray /dev/shm && ip link set lo up && exec "$0" "$1"';
  const python = join(modelVirtualenv, "bin/python");
  // Unless told that it is on one machine, Ray finds its address by the route to a public one.
  const own = {
    PATH: process.env.PATH,
    RAY_USAGE_STATS_ENABLED: "0",
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER: "0",
  };
  return spawnManaged("unshare", [namespaces, "sh", "-c", shell, python, script], {
    cwd: dirname(script),
    env: { ...env, ...own },
  });
}

export function startScript(file: string, args: string[], env?: Environment): ManagedProcess {
  return startNode([...loaderFlags(), file, ...args], env);
}

export function awaitOutput(
  { child, exited }: ManagedProcess,
  pattern: RegExp,
  limitMs = LIMIT_MS,
): Promise<RegExpExecArray> {
  let output = "";
  return new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream?.on("data", (text) => {
        output += text;
        const match = pattern.exec(output.slice(0, output.lastIndexOf("\n") + 1));
        if (match) resolve(match);
      });
    }
    const fail = (): void =>
      reject(new Error(`${child.spawnargs.join(" ")} never wrote ${pattern}:\n${output}`));
    setTimeout(fail, limitMs).unref();
    void exited.then(fail);
  });
}

export async function figureOf(run: ManagedProcess): Promise<number> {
  let complaints = "";
  run.child.stderr?.on("data", (text) => {
    complaints += text;
  });
  const [, figure] = await awaitOutput(run, RESULT);
  if ((await run.exited).code !== 0)
    throw new Error(`${run.child.spawnargs.join(" ")} failed after it had reported:\n${complaints}`);
  return Number(figure);
}

export function headrace(file: string, env?: Environment): Promise<number> {
  return figureOf(startNode([distFile("cli.js"), "run", file], env));
}

/** A collector that takes everything and keeps nothing: a real one would compete for the cores. */
export async function withCollector(run: (env: Environment) => Promise<number>): Promise<number> {
  let exports = 0;
  const server = createServer((request, response) => {
    if (request.url === "/v1/traces") exports++;
    request.resume().on("end", () => response.end());
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  try {
    const figure = await run({
      OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    });
    if (exports === 0) throw new Error("No spans were exported.");
    return figure;
  } finally {
    server.close().closeAllConnections();
  }
}

/** Bare NATS servers: one with JetStream, or two with a route. `first` and `last` are the variables that reach them. */
export async function startServers(folder: string, count: 1 | 2) {
  const token = newSecret();
  const servers: NatsServer<string>[] = [];
  while (servers.length < count) {
    const routes = servers.map(({ ports }) => `nats://route:${token}@127.0.0.1:${ports.route}`);
    const cluster = {
      name: "bench",
      host: "127.0.0.1",
      authorization: { user: "route", password: token },
      routes,
    };
    const server = await NatsServer.start<string>({
      folder: join(folder, String(servers.length)),
      ports: count === 1 ? { client: -1 } : { client: -1, route: -1 },
      configuration: (ports) => ({
        host: "127.0.0.1",
        port: ports.client,
        authorization: { token },
        max_payload: 2 ** 25,
        max_pending: 2 ** 31 - 1,
        write_deadline: "60s",
        ...(count === 1 ? { jetstream: { store_dir: "." } } : { cluster: { ...cluster, port: ports.route } }),
      }),
      relays: true,
      log: console.error,
    });
    servers.push(server);
  }
  const variables = (index: number): Environment => ({
    BENCH_SERVER: `127.0.0.1:${servers.at(index)?.ports.client}`,
    BENCH_TOKEN: token,
  });
  return {
    first: variables(0),
    last: variables(-1),
    close: () => Promise.all(servers.map((one) => one.close())),
  };
}

export function bareJetStream(env: Environment): Promise<number> {
  return inFolder(async (folder) => {
    const { first, close } = await startServers(folder, 1);
    return figureOf(startScript("scenarios/jetstream.ts", [], { ...first, ...env })).finally(close);
  });
}

/** The nodes' paths are from the benchmark's folder. */
export function withDataflow<T>(nodes: object[], use: (file: string) => Promise<T>): Promise<T> {
  return inFolder((folder) => {
    const file = join(folder, "flow.yml");
    writeFileSync(file, JSON.stringify({ deploy: { working_dir: join(packageRoot, "bench") }, nodes }));
    return use(file);
  });
}

export async function inFolder<T>(use: (folder: string) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), "headrace-bench-"));
  return use(folder).finally(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
}
