/** docker-compose.yml without Docker: each service's own command, environment and health check, on a test host. */
import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, existsSync, readFileSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { parseEnv } from "node:util";
import { expect, test } from "vitest";
import { findBroker } from "../mesh/nats/broker.ts";
import { distFile } from "../mesh/package.ts";
import { type LiveProcess, needs, project, spawnProcess, temporaryFolder } from "./harness/index.ts";
import { needsJaeger } from "./harness/jaeger.ts";
import { needsNamespaces, network } from "./harness/network.ts";
import { peers } from "./harness/peers.ts";

interface Service {
  image?: string;
  hostname?: string;
  command?: string[];
  environment?: Record<string, string>;
  volumes?: { type: string; source: string; target: string }[];
  ports?: { host_ip: string }[];
  depends_on?: Record<string, unknown>;
  healthcheck?: { test: string[] };
}

needsNamespaces();
needsJaeger();
needs(existsSync(peers.compose.file), 'Run "npm run peers" to build the Compose parser; it needs Go.');
needs(spawnSync("wget", ["--version"]).status === 0, "Install wget.");

/** The parser's command gives its loader no environment, so the variables that are set are filled in first. */
function parse(secrets: Record<string, string>) {
  const text = readFileSync("docker-compose.yml", "utf8").replace(
    /\$\{(\w+)(?::\?[^}]*)?\}/g,
    (reference, name) => secrets[name] ?? reference,
  );
  return spawnSync(peers.compose.file, ["-format", "json", "docker-compose.yml"], {
    cwd: project({ "docker-compose.yml": text }),
    env: {},
    encoding: "utf8",
  });
}

function makeSecrets(cwd = temporaryFolder()): Record<string, string> {
  execFileSync("sh", [resolve("deploy/make-secrets.sh")], { cwd });
  return parseEnv(readFileSync(join(cwd, ".env"), "utf8")) as Record<string, string>;
}

/** What the service's image would supply. */
async function imageOf({ image }: Service): Promise<{ entrypoint: string[]; env: Record<string, string> }> {
  if (image?.startsWith("nats:")) return { entrypoint: [await findBroker()], env: {} };
  if (image) return { entrypoint: [peers.jaeger.file], env: { JAEGER_LISTEN_HOST: "0.0.0.0" } };
  // Test hosts reach no registry, so daemons install the example's packages from npm's cache.
  const env = { HEADRACE_HOME: "/var/lib/headrace", npm_config_offline: "true" };
  return { entrypoint: [process.execPath, distFile("cli.js")], env };
}

/** Puts each service on a host of its own, where the others' names resolve. */
function containers(services: Record<string, Service>) {
  const hosts = network(...Object.keys(services));
  const names = Object.entries(hosts).map(([name, { address }]) => `${address} ${name}\n`);
  const hostsFile = join(project({ hosts: `127.0.0.1 localhost\n${names.join("")}` }), "hosts");
  return async (name: string, command?: string[]): Promise<LiveProcess> => {
    const service = services[name];
    const image = await imageOf(service);
    const mounts = new Map([["/var/lib/headrace", temporaryFolder()]]);
    for (const { type, source, target } of service.volumes ?? [])
      mounts.set(target, type === "bind" ? source.replace(/.*\/(?=deploy\/)/, "") : temporaryFolder());
    const mounted = (text: string) => mounts.get(text) ?? text;
    const env = Object.entries({ ...image.env, ...service.environment });
    const enter = 'mount --bind "$1" /etc/hosts && hostname "$2" && shift 2 && exec "$@"';
    const inside = ["unshare", "--uts", "--mount", "sh", "-c", enter, "sh", hostsFile];
    return spawnProcess(command ?? [...image.entrypoint, ...(service.command ?? []).map(mounted)], {
      prefix: [...hosts[name].prefix, ...inside, service.hostname ?? "container"],
      env: Object.fromEntries(env.map(([key, value]) => [key, mounted(value)])),
    });
  };
}

test("the file has no secret of its own, keeps the admin's from daemons, and publishes on loopback only", () => {
  const bare = parse({});
  expect(bare.status).not.toBe(0);
  expect(bare.stdout + bare.stderr).toContain("make-secrets.sh");

  const folder = temporaryFolder();
  const secrets = makeSecrets(folder);
  expect(new Set(Object.values(secrets).filter((value) => /^[0-9a-f]{48}$/.test(value))).size).toBe(3);
  expect(makeSecrets(folder)).toEqual(secrets);
  expect(statSync(join(folder, ".env")).mode & 0o777).toBe(0o600);

  const services = Object.entries<Service>(JSON.parse(parse(secrets).stdout).services);
  const admins = services.filter(([, service]) => JSON.stringify(service).includes(secrets.HEADRACE_TOKEN));
  expect(admins.map(([name]) => name).sort()).toEqual(["coordinator", "flights"]);
  const published = services.flatMap(([, { ports = [] }]) => ports.map((port) => port.host_ip));
  expect(published).toEqual(["127.0.0.1", "127.0.0.1"]);
});

test("its services become healthy, run the flight example, and leave its trace in Jaeger", async () => {
  const cwd = temporaryFolder();
  cpSync("examples/flights/package.json", join(cwd, "package.json"));
  const filling = spawnProcess(["npm", "install", "--prefer-offline", "--no-audit"], { cwd });

  const services: Record<string, Service> = JSON.parse(parse(makeSecrets()).stdout).services;
  const run = containers(services);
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

  await up("coordinator");
  expect(await filling.exited).toMatchObject({ code: 0 });
  const flights = await (await up("flights")).exited;
  expect(flights).toMatchObject({ code: 0, stdout: expect.stringContaining("airports on beefy.") });
  expect(flights.stdout).toMatch(/^read\/flights +statistics\/flights +20 +20 +0$/m);
  expect([...started.keys()].sort()).toEqual(Object.keys(services).sort());
  // Health checks must not fill the log.
  expect((await up("beefy")).output).not.toMatch(/error|handshake/i);

  const query = ["wget", "-q", "--no-proxy", "-O-", "http://127.0.0.1:16686/api/v3/services"];
  await expect
    .poll(async () => JSON.parse((await (await run("jaeger", query)).exited).stdout).services)
    .toEqual(expect.arrayContaining(["read", "statistics", "report"]));
}, 140_000);
