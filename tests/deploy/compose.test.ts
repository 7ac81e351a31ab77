/** docker-compose.yml without Docker: each service's own command, environment and health check, on a test host. */
import { cpSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { findBroker } from "../../mesh/nats/broker.ts";
import { distFile } from "../../mesh/package.ts";
import {
  composeConfig,
  composeNetwork,
  composeProject,
  composeServices,
  expectFlightExample,
  makeSecrets,
  needsCompose,
  type RunService,
  type Service,
} from "../harness/compose.ts";
import { spawnProcess, temporaryFolder } from "../harness/index.ts";
import { needsJaeger } from "../harness/jaeger.ts";
import { needsNamespaces } from "../harness/network.ts";
import { peers } from "../harness/peers.ts";

needsNamespaces();
needsJaeger();
needsCompose();

/** What the service's image would supply. */
async function imageOf({ image }: Service): Promise<{ entrypoint: string[]; env: Record<string, string> }> {
  if (image?.startsWith("nats:")) return { entrypoint: [await findBroker()], env: {} };
  if (image) return { entrypoint: [peers.jaeger.file], env: {} };
  // Test hosts reach no registry, so daemons install the example's packages from npm's cache.
  const env = { HEADRACE_HOME: "/var/lib/headrace", npm_config_offline: "true" };
  return { entrypoint: [process.execPath, distFile("cli.js")], env };
}

/** Runs the checkout's programs, with folders for volumes. tests/large/image.test.ts runs the image's instead. */
function containers(services: Record<string, Service>): RunService {
  const { hosts, hostsFile } = composeNetwork(services);
  return async (name, command) => {
    const service = services[name];
    const image = await imageOf(service);
    const mounts = new Map([["/var/lib/headrace", temporaryFolder()]]);
    for (const { type, source, target } of service.volumes ?? [])
      mounts.set(target, type === "bind" ? source : temporaryFolder());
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
  const folder = composeProject();
  const bare = composeConfig(folder);
  expect(bare.status).not.toBe(0);
  expect(bare.stderr).toContain("make-secrets.sh");

  const secrets = makeSecrets(folder);
  expect(new Set(Object.values(secrets).filter((value) => /^[0-9a-f]{48}$/.test(value))).size).toBe(3);
  expect(makeSecrets(folder)).toEqual(secrets);
  expect(statSync(join(folder, ".env")).mode & 0o777).toBe(0o600);

  const services = Object.entries<Service>(JSON.parse(composeConfig(folder).stdout).services);
  const admins = services.filter(([, service]) => JSON.stringify(service).includes(secrets.HEADRACE_TOKEN));
  expect(admins.map(([name]) => name).sort()).toEqual(["coordinator", "flights"]);
  const published = services.flatMap(([, { ports = [] }]) => ports.map((port) => port.host_ip));
  expect(published).toEqual(["127.0.0.1", "127.0.0.1"]);
});

test("its services become healthy, run the flight example, and leave its trace in Jaeger", async () => {
  const cwd = temporaryFolder();
  cpSync("examples/flights/package.json", join(cwd, "package.json"));
  const filling = spawnProcess(["npm", "install", "--prefer-offline", "--no-audit"], { cwd });
  expect(await filling.exited).toMatchObject({ code: 0 });
  const services = composeServices();
  await expectFlightExample(services, containers(services));
}, 140_000);
