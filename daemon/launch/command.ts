/** Works out exactly what to spawn for a node, so that a mistake is one clear error rather than a failed exec. */

import { spawnSync } from "node:child_process";
import { extname, resolve } from "node:path";
import { HeadraceError } from "../../graph/errors.ts";
import type { GraphNode } from "../../graph/graph.ts";
import { quote } from "../../graph/problems.ts";
import { expandVariables, SECRET_PREFIX } from "../../graph/text/variables.ts";
import { distFile, loaderFlags } from "../../mesh/package.ts";
import { SCRIPT_ENDINGS } from "../../node-api/typescript/plugins/plugin.ts";
import { visibleDevices } from "../host/gpus.ts";
import { findOnPath, findProgram, findWorkingDirectory, isExecutable } from "./programs.ts";
import { interpreterOf, pythonPathWith, ROS2_PROGRAM } from "./python.ts";

export interface Command {
  program: string;
  args: string[];
  cwd: string;
  env: Record<string, string>;
}

type Invocation = [program: string, ...args: string[]];

/** `gpus` are the indexes that placement reserved for this replica. */
export function commandFor(
  node: GraphNode,
  folder: string,
  baseEnv: NodeJS.ProcessEnv,
  gpus: number[],
): Command {
  const { program: wanted } = node;
  if (wanted.kind === "dynamic") throw new Error(`node "${node.id}" has no program to start`);
  try {
    const root = resolve(folder);
    const cwd = findWorkingDirectory(root, node.workingDirectory);
    const env = environmentOf(node, baseEnv, gpus);
    env.PYTHONPATH = pythonPathWith(env.PYTHONPATH);
    const python = () => findInterpreter(env.HEADRACE_PYTHON as string, cwd, baseEnv);
    const own: Invocation =
      wanted.kind === "ros2"
        ? [python(), ROS2_PROGRAM, "bridge", JSON.stringify(wanted.settings)]
        : invocationOf(
            wanted.kind === "host"
              ? distFile("host.js")
              : findProgram(expandVariables(wanted.path, baseEnv), cwd, root, baseEnv),
            python,
          );
    const invocation = inConda(own, condaEnvOf(node), baseEnv);
    const [program, ...args] = pinned(invocation, node.cpuAffinity, baseEnv);
    return { program, args: [...args, ...node.args], cwd, env };
  } catch (error) {
    if (!(error instanceof HeadraceError)) throw error;
    throw new HeadraceError("failed", `node ${quote(node.id)} cannot start: ${error.message}`);
  }
}

function invocationOf(file: string, python: () => string): Invocation {
  if (SCRIPT_ENDINGS.includes(extname(file))) return scriptInvocation(file);
  if (extname(file) === ".py") return [python(), file];
  if (isExecutable(file)) return [file];
  throw new HeadraceError(
    "failed",
    `${quote(file)} is not executable. Run "chmod +x" on it, or make its interpreter the path and give the file in args.`,
  );
}

function findInterpreter(python: string, cwd: string, baseEnv: NodeJS.ProcessEnv): string {
  if (!python.includes("/")) return tool(python, "a .py file", "Install Python 3.", baseEnv);
  if (isExecutable(resolve(cwd, python))) return resolve(cwd, python);
  throw new HeadraceError(
    "failed",
    `there is no Python at ${quote(python)}. Check the daemon's VIRTUAL_ENV, and any HEADRACE_PYTHON in the node's "env".`,
  );
}

function condaEnvOf({ operators }: GraphNode): string | undefined {
  return operators?.find(({ condaEnv }) => condaEnv)?.condaEnv;
}

function inConda(invocation: Invocation, name: string | undefined, baseEnv: NodeJS.ProcessEnv): Invocation {
  if (name === undefined) return invocation;
  const conda = tool("conda", "conda_env", "Install conda, or remove conda_env.", baseEnv);
  return [conda, "run", "--no-capture-output", `--name=${name}`, ...invocation];
}

function scriptInvocation(file: string): Invocation {
  return [process.execPath, ...loaderFlags(), file];
}

function pinned(invocation: Invocation, cpus: number[] | undefined, baseEnv: NodeJS.ProcessEnv): Invocation {
  if (!cpus?.length) return invocation;
  const advice = "Install util-linux (there is none for macOS), or remove cpu_affinity.";
  const taskset = tool("taskset", "cpu_affinity", advice, baseEnv);
  const list = cpus.join(",");
  // The kernel quietly drops CPUs that are absent or outside the cpuset, so ask it what it would grant.
  const probe = spawnSync(taskset, ["-c", list, "/bin/cat", "/proc/self/status"], { encoding: "utf8" });
  const ranges = [
    ...(/^Cpus_allowed_list:(.*)$/m.exec(probe.stdout)?.[1] ?? "").matchAll(/(\d+)(?:-(\d+))?/g),
  ];
  const missing = cpus.filter(
    (cpu) => !ranges.some(([, first, last = first]) => Number(first) <= cpu && cpu <= Number(last)),
  );
  if (missing.length === 0) return [taskset, "-c", list, ...invocation];
  throw new HeadraceError(
    "failed",
    `cpu_affinity names CPU ${missing.join(", ")}, which this machine does not have or the daemon may not use. CPUs are numbered from 0: see "lscpu".`,
  );
}

function tool(name: string, neededBy: string, advice: string, baseEnv: NodeJS.ProcessEnv): string {
  const found = findOnPath(name, baseEnv);
  if (found) return found;
  throw new HeadraceError(
    "failed",
    `${neededBy} needs ${name}, which is not on the daemon's PATH. ${advice}`,
  );
}

function environmentOf(node: GraphNode, baseEnv: NodeJS.ProcessEnv, gpus: number[]): Record<string, string> {
  const env = new Map([["PYTHONUNBUFFERED", "1"]]);
  for (const [name, value] of Object.entries(baseEnv))
    if (value !== undefined && !name.startsWith(SECRET_PREFIX)) env.set(name, value);
  // conda puts its environment's Python first on PATH.
  env.set("HEADRACE_PYTHON", condaEnvOf(node) ? "python" : interpreterOf(baseEnv));
  for (const [name, value] of Object.entries(node.env)) env.set(name, expandVariables(value, baseEnv));
  // CUDA would number the fastest GPU first, but placement knows their memory in the order of nvidia-smi.
  if (gpus.length > 0 && !visibleDevices(baseEnv)) env.set("CUDA_DEVICE_ORDER", "PCI_BUS_ID");
  // Last, since a node that chose other GPUs would take those of its neighbours.
  if (gpus.length > 0) env.set("CUDA_VISIBLE_DEVICES", gpus.map((gpu) => deviceOf(gpu, baseEnv)).join(","));
  return Object.fromEntries(env);
}

function deviceOf(gpu: number, baseEnv: NodeJS.ProcessEnv): string {
  const visible = visibleDevices(baseEnv);
  const device = visible ? visible[gpu] : String(gpu);
  if (device !== undefined) return device;
  throw new HeadraceError(
    "failed",
    `it was given GPU ${gpu}, but the daemon's CUDA_VISIBLE_DEVICES lists only ${visible?.length}. Start the daemon with a lower --gpus.`,
  );
}

/** A node's `build` runs where the node will, with the same variables. */
export function buildContextFor(
  node: GraphNode,
  folder: string,
  baseEnv: NodeJS.ProcessEnv,
): Pick<Command, "cwd" | "env"> {
  const env = environmentOf(node, baseEnv, []);
  // Some nodes use PATH for a folder of data, but a build needs its tools.
  if (env.PATH !== baseEnv.PATH) env.PATH = `${env.PATH}:${baseEnv.PATH}`;
  return { cwd: findWorkingDirectory(resolve(folder), node.workingDirectory), env };
}
