/** What stands in for the images that an engine would pull: Debian from debootstrap, with the same program at the same path. */
import { execFileSync } from "node:child_process";
import { chmodSync, cpSync, existsSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { PACKAGED_VERSION, packagedBroker } from "../../mesh/nats/packaged-broker.ts";
import { spawnProcess } from "../harness/index.ts";
import { condaPeers, debianRoot, peers } from "../harness/peers.ts";
import { copyOf, type Image, runIn } from "./containers.ts";
import { registryAccess } from "./dockerfile.ts";

const PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

async function succeed({ exited }: ReturnType<typeof spawnProcess>): Promise<void> {
  const { code, stdout, stderr } = await exited;
  expect(code, stdout + stderr).toBe(0);
}

async function debian(): Promise<Image> {
  if (!existsSync(debianRoot)) {
    const draft = `${debianRoot}.new`;
    rmSync(draft, { recursive: true, force: true });
    // In a namespace of its own, what debootstrap mounts cannot stay behind.
    await succeed(
      spawnProcess(["unshare", "--mount", "debootstrap", "--variant=minbase", "bookworm", draft]),
    );
    renameSync(draft, debianRoot);
  }
  return copyOf({ root: debianRoot, env: { PATH }, user: "0:0", workdir: "/", entrypoint: [], cmd: [] });
}

/** The images of NATS and Jaeger are Alpine's, which has a wget. */
async function withProgram(file: string, path: string): Promise<Image> {
  const image = await debian();
  const install = "apt-get update && apt-get install -y --no-install-recommends wget";
  await succeed(runIn(image, ["sh", "-c", install], registryAccess()));
  cpSync(file, join(image.root, path));
  return { ...image, entrypoint: [path] };
}

async function node(): Promise<Image> {
  const image = await debian();
  execFileSync("cp", ["-a", condaPeers.node22.folder, join(image.root, "opt/node")]);
  // This Node looks for OpenSSL's settings where it was installed. It copes with no file there, but not with a closed folder.
  chmodSync(join(image.root, "root"), 0o755);
  for (const name of ["node", "npm", "npx"])
    symlinkSync(`/opt/node/bin/${name}`, join(image.root, "usr/local/bin", name));
  await succeed(runIn(image, ["useradd", "--uid", "1000", "--user-group", "--create-home", "node"]));
  return image;
}

/** Only the versions that the tests have are known, so a change of a tag has to be made here too. */
export async function pull(name: string): Promise<Image> {
  if (name === `node:${condaPeers.node22.spec.split("=")[1]}-bookworm-slim`) return node();
  if (name === `nats:${PACKAGED_VERSION}-alpine`)
    return withProgram(await packagedBroker(), "/usr/local/bin/nats-server");
  if (name === "jaegertracing/jaeger:2.12.0")
    return { ...(await withProgram(peers.jaeger.file, "/cmd/jaeger/jaeger-linux")), user: "10001:0" };
  throw new Error(`Nothing stands in for the image ${name}.`);
}
