/** The Dockerfile's own steps in a Debian root file system, and Compose's services started from the result. */
import { execFileSync } from "node:child_process";
import { chmodSync, existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import {
  composeNetwork,
  composeServices,
  expectFlightExample,
  needsCompose,
  type Service,
} from "../harness/compose.ts";
import { findProgram, needs, project, shared, temporaryFolder } from "../harness/index.ts";
import { needsJaeger } from "../harness/jaeger.ts";
import { needsNamespaces, network } from "../harness/network.ts";
import { condaPeers } from "../harness/peers.ts";
import { pull } from "./base-images.ts";
import { copyOf, type Image, runIn } from "./containers.ts";
import { buildStages, registryAccess } from "./dockerfile.ts";

const MINUTES = 60_000;

const hasTools = ["debootstrap", "bwrap"].every(findProgram) && existsSync(condaPeers.node22.file);
needs(hasTools, 'Install debootstrap and bubblewrap, and run "npm run peers".');
const hasNamespaces = needsNamespaces();
needsJaeger();
needsCompose();

const stages = shared(
  () => (hasTools && hasNamespaces ? buildStages("deploy/Dockerfile", pull) : {}),
  30 * MINUTES,
);

/** A new volume begins as a copy of what the image has at its place, with the same owner. */
function volumeAt(image: Image, target: string): string {
  const [folder, original] = [temporaryFolder(), join(image.root, target)];
  if (existsSync(original)) execFileSync("cp", ["-a", `${original}/.`, folder]);
  return folder;
}

test(
  "the image runs a new project with no network, as an ordinary user, on the NATS image's server",
  async () => {
    const image = copyOf(stages().default);
    const script = "id -u; cd ~ && headrace new demo && cd demo && headrace run";
    const { prefix } = network("alone").alone;
    const { code, stdout, stderr } = await runIn(image, ["sh", "-c", script], {
      prefix,
      dropCapabilities: true,
    }).exited;
    expect(code, stdout + stderr).toBe(0);
    expect(stdout).toMatch(/^1000\n.*wheel"?: ?2/s);
    const found = execFileSync("find", [".", "-name", "nats-server*", "-o", "-name", "python3"], {
      cwd: image.root,
    });
    expect(String(found).match(/.*bin\/.*|.*nats-server.*/g)).toEqual(["./usr/local/bin/nats-server"]);
  },
  5 * MINUTES,
);

test.each([
  ["the image's numpy, with no network", "numpy", undefined],
  ["a package that its build installs", "six", "pip install six"],
])(
  "the Python variant runs a Python node that uses %s",
  async (_, module, build) => {
    const image = copyOf(stages()[composeServices({ IMAGE_TARGET: "python" }).beefy.build.target]);
    const demo = project({
      "flow.yml": {
        nodes: [
          { id: "make", path: "make.py", build, outputs: ["out"] },
          { id: "show", path: "builtin:///print", inputs: { in: "make/out" } },
        ],
      },
      "make.py": [
        `import os, ${module}`,
        "from headrace import Node",
        `Node().send("out", f"user {os.getuid()} has {${module}.__name__}")`,
      ].join("\n"),
    });
    chmodSync(demo, 0o755);
    const access = build ? registryAccess() : { prefix: network("alone").alone.prefix, readOnly: {} };
    const options = { ...access, readOnly: { ...access.readOnly, "/demo": demo }, dropCapabilities: true };
    const script = "cp -r /demo ~ && headrace run ~/demo/flow.yml";
    const { code, stdout, stderr } = await runIn(image, ["sh", "-c", script], options).exited;
    expect(code, stdout + stderr).toBe(0);
    expect(stdout).toContain(`user 1000 has ${module}`);
  },
  5 * MINUTES,
);

test(
  "Compose's services, each from its image, run the flight example and leave its trace in Jaeger",
  async () => {
    const services = composeServices();
    // Test hosts reach no registry, so the example's packages are in npm's cache beforehand.
    const built = copyOf(stages()[services.flights.build.target]);
    const fill = "cp -r examples/flights /tmp && cd /tmp/flights && npm install && rm -r /tmp/flights";
    expect(await runIn(built, ["sh", "-c", fill], registryAccess()).exited).toMatchObject({ code: 0 });
    Object.assign(built.env, {
      npm_config_offline: "true",
      npm_config_registry: registryAccess().env.npm_config_registry,
    });

    const { hosts, hostsFile } = composeNetwork(services);
    const create = async (name: string, service: Service) => {
      const image = service.image ? await pull(service.image) : copyOf(built);
      const [volumes, readOnly] = [{}, { "/etc/hosts": hostsFile }];
      for (const { type, source, target } of service.volumes ?? []) {
        if (type === "bind") readOnly[target] = source;
        else volumes[target] = volumeAt(image, target);
      }
      const { hostname, environment: env, cap_drop, user = image.user } = service;
      const options = {
        prefix: hosts[name].prefix,
        hostname,
        env,
        volumes,
        readOnly,
        dropCapabilities: cap_drop?.includes("ALL"),
      };
      return (command = [...image.entrypoint, ...(service.command ?? image.cmd)]) =>
        runIn({ ...image, user }, command, options);
    };
    const containers = {};
    for (const [name, service] of Object.entries(services)) containers[name] = await create(name, service);
    await expectFlightExample(services, async (name, command) => containers[name](command));
  },
  10 * MINUTES,
);
