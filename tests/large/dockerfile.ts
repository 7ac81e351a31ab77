/** Carries out a Dockerfile's instructions with no container engine. One that it does not know is an error. */
import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readFileSync, statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import ignore from "ignore";
import { expect } from "vitest";
import { temporaryFolder } from "../harness/index.ts";
import { type ContainerOptions, copyOf, type Image, runIn } from "./containers.ts";

/** The checkout's files that .dockerignore lets through. Its patterns begin at the root, unlike git's. */
function buildContext(): string {
  const patterns = readFileSync(".dockerignore", "utf8").match(/.+/g);
  const ignored = ignore().add(patterns.map((pattern) => `/${pattern}`));
  const listed = execFileSync("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"]);
  const folder = temporaryFolder();
  for (const file of ignored.filter(String(listed).split("\0").filter(existsSync)))
    cpSync(file, join(folder, file));
  return folder;
}

/** Lets a step reach the registries that the machine uses, and leaves nothing of that in the image. */
export function registryAccess(): ContainerOptions {
  const setting = (...command: string[]) =>
    String(spawnSync(command[0], command.slice(1)).stdout ?? "").trim();
  const authorities = "/run/authorities.crt";
  const env = {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => /^(https?|no)_proxy$/i.test(name))),
    npm_config_registry: setting("npm", "config", "get", "registry"),
    npm_config_audit: "false",
    PIP_INDEX_URL:
      process.env.PIP_INDEX_URL ?? setting("python3", "-m", "pip", "config", "get", "global.index-url"),
    NODE_EXTRA_CA_CERTS: authorities,
    PIP_CERT: authorities,
  };
  const readOnly = {
    "/etc/resolv.conf": "/etc/resolv.conf",
    "/etc/hosts": "/etc/hosts",
    [authorities]: process.env.NODE_EXTRA_CA_CERTS ?? "/etc/ssl/certs/ca-certificates.crt",
  };
  return { env: Object.fromEntries(Object.entries(env).filter(([, value]) => value)), readOnly };
}

/** Builds every stage, and returns them by name. The last is also `default`. `pull` supplies the outside images. */
export async function buildStages(
  file: string,
  pull: (name: string) => Promise<Image>,
): Promise<Record<string, Image>> {
  const [context, access] = [buildContext(), registryAccess()];
  const lines = readFileSync(file, "utf8").replace(/^#.*/gm, "").replaceAll("\\\n", "").match(/\S.*/g);
  const stages: Record<string, Image> = {};
  let image: Image;
  for (const line of lines) {
    const [instruction, ...words] = line.split(/\s+/);
    const rest = line.slice(instruction.length).trim();
    if (instruction === "FROM") {
      image = copyOf(stages[words[0]] ?? (await pull(words[0])));
      stages[words[2] ?? "default"] = image;
      stages.default = image;
    } else if (instruction === "RUN") {
      const { code, stdout, stderr } = await runIn(image, ["/bin/sh", "-c", rest], access).exited;
      expect(code, `${line}\n${stdout}${stderr}`).toBe(0);
    } else if (instruction === "COPY") {
      const stage = /^--from=(.*)/.exec(words[0])?.[1];
      copy(stage ? stages[stage].root : context, stage ? words.slice(1) : words, image);
    } else if (instruction === "WORKDIR") {
      image.workdir = resolve(image.workdir, rest);
      mkdirSync(join(image.root, image.workdir), { recursive: true });
    } else if (instruction === "ENV") {
      for (const [name, value] of words.map((word) => word.split(/=(.*)/)))
        image.env[name] = value.replace(/\$(\w+)/g, (_, other) => image.env[other] ?? "");
    } else if (instruction === "USER") image.user = rest;
    else if (instruction === "ENTRYPOINT") image.entrypoint = JSON.parse(rest);
    else if (instruction === "CMD") image.cmd = JSON.parse(rest);
    else if (instruction !== "EXPOSE") throw new Error(`These tests cannot carry out "${line}".`);
  }
  return stages;
}

/** Of a folder, it is the content that is copied. */
function copy(from: string, paths: string[], image: Image): void {
  const last = paths.at(-1);
  const target = join(image.root, resolve(image.workdir, last));
  for (const source of paths.slice(0, -1).map((path) => join(from, path))) {
    const isFolder = statSync(source).isDirectory();
    mkdirSync(isFolder || last.endsWith("/") ? target : dirname(target), { recursive: true });
    const kept = ["-dR", "--preserve=timestamps", "--reflink=auto"];
    execFileSync("cp", [...kept, isFolder ? `${source}/.` : source, target]);
  }
}
