/** The package that hosts install. Its id is a digest of its content, so two builds of one version differ. */
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { packageRoot } from "../../mesh/package.ts";

export interface Release {
  id: string;
  tarball: Buffer;
}

/** With no file, it is the package that this command runs from. */
export async function loadRelease(file: string | undefined): Promise<Release> {
  const tarball = await (file ? readFile(file) : pack(packageRoot)).catch((error) => {
    throw new HeadraceError("invalid", `Cannot read the package: ${messageOf(error)}`);
  });
  return { id: createHash("sha256").update(tarball).digest("hex").slice(0, 12), tarball };
}

export async function pack(root: string): Promise<Buffer> {
  const { create } = await import("tar");
  const { files } = JSON.parse(await readFile(join(root, "package.json"), "utf8"));
  const present = ["package.json", "LICENSE", ...files].filter((name) => existsSync(join(root, name)));
  const options = { cwd: root, prefix: "package", gzip: true, portable: true, noMtime: true };
  // Running a node leaves caches and build folders in the package, which `files` rules out as "!**/NAME".
  const unwanted = files.flatMap((name: string) => /^!\*\*\/(.+)/.exec(name)?.[1] ?? []);
  const filter = (path: string): boolean => !path.split("/").some((part) => unwanted.includes(part));
  return create({ ...options, filter }, present).concat();
}
