/** The Python that nodes run under, and the variables that lead it to Headrace's own packages. */
import { execFile } from "node:child_process";
import { realpathSync } from "node:fs";
import { delimiter, dirname, join, resolve } from "node:path";
import { promisify } from "node:util";
import { packageRoot } from "../../mesh/package.ts";
import { findOnPath } from "./programs.ts";

const PACKAGES = join(packageRoot, "node-api", "python");

export const ROS2_PROGRAM = join(PACKAGES, "headrace", "ros2", "launch.py");

/** As a virtualenv's `activate` script would leave it. */
export function activated(env: NodeJS.ProcessEnv, virtualenv = env.VIRTUAL_ENV): NodeJS.ProcessEnv {
  if (!virtualenv) return env;
  const folder = resolve(virtualenv);
  return { ...env, VIRTUAL_ENV: folder, PATH: prepend(join(folder, "bin"), env.PATH ?? "/usr/bin:/bin") };
}

/** A whole path where there is one, since a node may have a PATH of its own. */
export function interpreterOf(env: NodeJS.ProcessEnv): string {
  if (env.VIRTUAL_ENV) return resolve(env.VIRTUAL_ENV, "bin", "python");
  return findOnPath("python3", env) ?? "python3";
}

export interface Python {
  /** The folder of the real interpreter. The one on PATH may be a version manager's script, which needs much more. */
  bin: string;
  /** The interpreter itself, outside any virtualenv. */
  executable: string;
  /** Such as 3.12.1. */
  version: string;
  /** What a sandbox must show for it to run. */
  paths: string[];
}

/** Asks a Python where it is installed. Undefined if it does not work. */
export async function describePython(
  interpreter: string,
  env: NodeJS.ProcessEnv,
): Promise<Python | undefined> {
  const script =
    "import json, sys; print(json.dumps([sys.version_info[:3], sys.executable, sys.prefix, sys.base_prefix]))";
  try {
    const { stdout } = await promisify(execFile)(interpreter, ["-I", "-c", script], { env, timeout: 30_000 });
    const [version, path, ...prefixes]: [number[], string, ...string[]] = JSON.parse(stdout);
    const parts = prefixes.flatMap((prefix) =>
      ["bin", "lib", "lib64", "include", "pyvenv.cfg"].map((part) => join(prefix, part)),
    );
    const executable = realpathSync(path);
    return { bin: dirname(path), executable, version: version.join("."), paths: [...parts, executable] };
  } catch {
    return undefined;
  }
}

/** Headrace's folder goes first, so that its `dora` is found before an installed one. */
export function pythonPathWith(own: string | undefined): string {
  return prepend(PACKAGES, own);
}

function prepend(folder: string, list: string | undefined): string {
  return list ? folder + delimiter + list : folder;
}
