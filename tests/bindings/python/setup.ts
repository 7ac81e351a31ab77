/** What the tests of the Python binding and of the `dora` module share. */
import { existsSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { needs } from "../../harness/needs.ts";
import { virtualenv } from "../../harness/peers.ts";

export const tool = (name: string) => join(virtualenv, "bin", name);
export const packageFolder = fileURLToPath(new URL("../../../node-api/python", import.meta.url));
/** The environment of a shell in which the virtualenv is active. */
export const activated = {
  VIRTUAL_ENV: virtualenv,
  PATH: [join(virtualenv, "bin"), process.env.PATH].join(delimiter),
};

export function needsPython(): boolean {
  const available = existsSync(tool("dora"));
  needs(available, 'Run "npm run peers", with Python 3.11 or later.');
  return available;
}

/** The named files of a folder in tests/bindings, for a project. */
export const filesOf = (folder: string, ...names: string[]) =>
  Object.fromEntries(
    names.map((name) => [name, readFileSync(new URL(`../${folder}/${name}`, import.meta.url), "utf8")]),
  );
