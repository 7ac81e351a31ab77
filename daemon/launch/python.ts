/** The Python that nodes run under, and the variables that lead it to Headrace's own packages. */
import { delimiter, join, resolve } from "node:path";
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

/** Headrace's folder goes first, so that its `dora` is found before an installed one. */
export function pythonPathWith(own: string | undefined): string {
  return prepend(PACKAGES, own);
}

function prepend(folder: string, list: string | undefined): string {
  return list ? folder + delimiter + list : folder;
}
