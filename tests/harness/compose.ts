/** docker-compose.yml as Docker Compose reads it, with its services on test hosts in the place of containers. */
import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, existsSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { parseEnv } from "node:util";
import { expect } from "vitest";
import { temporaryFolder } from "./cleanup.ts";
import { needs } from "./needs.ts";
import { network } from "./network.ts";
import { condaPeers } from "./peers.ts";
import type { LiveProcess } from "./processes.ts";
import { project } from "./project.ts";

export interface Service {
  image?: string;
  build?: { target?: string };
  hostname?: string;
  user?: string;
  cap_drop?: string[];
  command?: string[];
  environment?: Record<string, string>;
  volumes?: { type: string; source: string; target: string }[];
  ports?: { host_ip: string; target: number }[];
  depends_on?: Record<string, unknown>;
  healthcheck?: { test: string[] };
}

/** Starts a service's own command, or with `command` another program in the same service. */
export type RunService = (name: string, command?: string[]) => Promise<LiveProcess>;

export function needsCompose(): void {
  needs(existsSync(condaPeers.compose.file), 'Run "npm run peers" to install Compose; it needs micromamba.');
  needs(spawnSync("wget", ["--version"]).status === 0, "Install wget.");
}

/** A folder with what Compose reads of the repository. */
export function composeProject(): string {
  const folder = temporaryFolder();
  for (const name of ["docker-compose.yml", "deploy"]) cpSync(name, join(folder, name), { recursive: true });
  return folder;
}

/** Writes the folder's .env, and returns what it holds. */
export function makeSecrets(cwd: string): Record<string, string> {
  execFileSync("sh", [resolve("deploy/make-secrets.sh")], { cwd });
  return parseEnv(readFileSync(join(cwd, ".env"), "utf8")) as Record<string, string>;
}

/** `docker compose config`, which needs no engine. */
export function composeConfig(cwd: string, env: Record<string, string> = {}) {
  const options = { cwd, env: { HOME: cwd, ...env }, encoding: "utf8" } as const;
  return spawnSync(condaPeers.compose.file, ["config", "--format", "json"], options);
}

/** The services of a project that has its secrets. */
export function composeServices(env?: Record<string, string>): Record<string, Service> {
  const folder = composeProject();
  makeSecrets(folder);
  const { status, stdout, stderr } = composeConfig(folder, env);
  expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
  return JSON.parse(stdout).services;
}

/** A host for each service, and a hosts file in which their names resolve. */
export function composeNetwork(services: Record<string, Service>) {
  const hosts = network(...Object.keys(services));
  const names = Object.entries(hosts).map(([name, { address }]) => `${address} ${name}\n`);
  return { hosts, hostsFile: join(project({ hosts: `127.0.0.1 localhost\n${names.join("")}` }), "hosts") };
}

/** Returns a function that starts a service once, after those that it depends on, and waits until it is healthy. */
export function composeUp(services: Record<string, Service>, run: RunService) {
  const started = new Map<string, Promise<LiveProcess>>();
  const start = async (name: string): Promise<LiveProcess> => {
    const { depends_on = {}, healthcheck } = services[name];
    await Promise.all(Object.keys(depends_on).map(up));
    const live = await run(name);
    if (healthcheck) {
      const check = async () => (await (await run(name, healthcheck.test.slice(1))).exited).code;
      await expect.poll(async () => (await check()) === 0 || live.output, { interval: 500 }).toBe(true);
    }
    return live;
  };
  const up = (name: string): Promise<LiveProcess> => {
    if (!started.has(name)) started.set(name, start(name));
    return started.get(name);
  };
  return { up, started };
}

/** Starts every service, and expects the flight example to finish and Jaeger to have a trace along each of its edges. */
export async function expectFlightExample(services: Record<string, Service>, run: RunService): Promise<void> {
  const { up, started } = composeUp(services, run);
  const flights = await (await up("flights")).exited;
  expect(flights).toMatchObject({ code: 0, stdout: expect.stringContaining("airports on beefy.") });
  expect(flights.stdout).toMatch(/^read\/flights +statistics\/flights +20 +20 +0 +20000$/m);
  expect([...started.keys()].sort()).toEqual(Object.keys(services).sort());
  // Health checks must not fill the log.
  expect((await up("beefy")).output).not.toMatch(/error|handshake/i);

  // This is the search of Jaeger's page. It comes from another host, as it does through a published port.
  const url = `http://jaeger:${services.jaeger.ports[0].target}/api/traces?service=`;
  const nodesOfTraces = async (service: string) => {
    const { stdout } = await (await run("nats", ["wget", "-q", "--no-proxy", "-O-", url + service])).exited;
    return (JSON.parse(stdout).data ?? []).map(({ processes }) =>
      [...new Set(Object.values(processes).map(({ serviceName }) => serviceName))].sort(),
    );
  };
  for (const edge of [
    ["read", "statistics"],
    ["read", "report"],
    ["report", "statistics"],
  ])
    await expect.poll(() => nodesOfTraces(edge[0]), { interval: 500 }).toContainEqual(edge);
}
