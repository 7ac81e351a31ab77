/** Runs one contender once, in processes of its own, and returns the figure that it reports. */

import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { spawnTethered, type Tethered } from "../mesh/lifeline.ts";
import { NatsServer } from "../mesh/nats/server.ts";
import { newSecret } from "../mesh/nats/topology.ts";
import { distFile, loaderFlags, packageRoot } from "../mesh/package.ts";

type Environment = Record<string, string>;

const RESULT = /result ([\d.e+-]+)/;
const LIMIT_MS = 300_000;

export function startNode(args: string[], env: Environment = {}): Tethered {
  const own = Object.entries(process.env).filter(([name]) => !name.startsWith("OTEL_"));
  return spawnTethered(process.execPath, args, {
    cwd: join(packageRoot, "bench"),
    env: { ...Object.fromEntries(own), ...env },
  });
}

export function startScript(file: string, args: string[], env?: Environment): Tethered {
  return startNode([...loaderFlags(), file, ...args], env);
}

export function awaitOutput({ child, exited }: Tethered, pattern: RegExp): Promise<RegExpExecArray> {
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
    setTimeout(fail, LIMIT_MS).unref();
    void exited.then(fail);
  });
}

export async function headrace(file: string, env?: Environment): Promise<number> {
  const run = startNode([distFile("cli.js"), "run", file], env);
  const [, figure] = await awaitOutput(run, RESULT);
  if ((await run.exited).code !== 0) throw new Error(`${file} failed after it had reported.`);
  return Number(figure);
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

/** The listener is started first. Either role may report. */
export async function bareNats(listener: string, talker: string, extra?: Environment): Promise<number> {
  const folder = mkdtempSync(join(tmpdir(), "headrace-bench-"));
  const token = newSecret();
  const server = await NatsServer.start({
    folder,
    ports: { client: -1 },
    configuration: (ports) => ({
      host: "127.0.0.1",
      port: ports.client,
      authorization: { token },
      max_pending: 2 ** 29,
      jetstream: { store_dir: "." },
    }),
    log: console.error,
  });
  const env = { BENCH_SERVER: `127.0.0.1:${server.ports.client}`, BENCH_TOKEN: token, ...extra };
  const peers = [startScript("peers/nats.ts", [listener], env)];
  try {
    await awaitOutput(peers[0] as Tethered, /ready/);
    peers.push(startScript("peers/nats.ts", [talker], env));
    const [, figure] = await Promise.race(peers.map((peer) => awaitOutput(peer, RESULT)));
    return Number(figure);
  } finally {
    for (const peer of peers) peer.signal("SIGKILL");
    await Promise.all([server.close(), ...peers.map((peer) => peer.exited)]);
    rmSync(folder, { recursive: true });
  }
}
