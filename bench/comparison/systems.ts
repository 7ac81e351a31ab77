/** How each system is started. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { distFile, packageRoot } from "../../mesh/package.ts";
import { type ManagedProcess, spawnManaged } from "../../mesh/system/process-reaper.ts";
import { virtualenv } from "../../tests/harness/peers.ts";
import {
  awaitOutput,
  type Environment,
  startNode,
  startRay,
  startScript,
  startServers,
} from "../harness/run-once.ts";
import { buildWorkload } from "./rust/build.ts";

export interface Trial {
  route: "within" | "between";
  fanOut: number;
  folder: string;
  env: Environment;
  /** Adds to what is measured for its memory, and ended afterwards. */
  keep(process: ManagedProcess): ManagedProcess;
  defer(cleanup: () => Promise<unknown>): void;
}

/** Resolves to the process that prints the samples. */
type Starter = (trial: Trial) => Promise<ManagedProcess>;

const here = (file: string): string => join(packageRoot, "bench", "comparison", file);
const PYTHON = { VIRTUAL_ENV: virtualenv, PATH: `${virtualenv}/bin:${process.env.PATH}` };

function writeDataflow({ folder, route, fanOut, env }: Trial, path: string, input: object = {}): string {
  const on = (machine: string): object => (route === "between" ? { deploy: { machine } } : {});
  const ids = Array.from({ length: fanOut }, (_, index) => `follower-${index}`);
  const node = (id: string, sources: string[]): object => ({
    id,
    path,
    env: { ...env, BENCH_ROLE: id },
    inputs: Object.fromEntries(sources.map((source) => [source, { source: `${source}/out`, ...input }])),
    outputs: ["out"],
    ...on(id === "lead" ? "a" : "b"),
  });
  const file = join(folder, "comparison.yml");
  writeFileSync(file, JSON.stringify({ nodes: [node("lead", ids), ...ids.map((id) => node(id, ["lead"]))] }));
  return file;
}

const headrace =
  (path: string, env: Environment = {}): Starter =>
  async (trial) =>
    trial.keep(startNode([distFile("cli.js"), "run", writeDataflow(trial, path)], env));

const overNats =
  (file: string, extra: Environment = {}): Starter =>
  async ({ route, fanOut, folder, env, keep, defer }) => {
    const { first, last, close } = await startServers(folder, route === "between" ? 2 : 1);
    defer(close);
    const start = (role: string, server: Environment): ManagedProcess =>
      keep(startScript(here(file), [role], { ...env, ...extra, ...server }));
    await Promise.all(Array.from({ length: fanOut }, () => awaitOutput(start("follow", last), /ready/)));
    return start("lead", first);
  };

const socket: Starter = async ({ route, fanOut, folder, env, keep }) => {
  const start = (role: string, address = ""): ManagedProcess =>
    keep(startScript(here("socket.ts"), [role], { ...env, BENCH_SERVER: address }));
  const lead = start("lead", route === "within" ? join(folder, "socket") : "0");
  const [, address] = await awaitOutput(lead, /ready (\S+)/);
  for (let count = 0; count < fanOut; count++) start("follow", address);
  return lead;
};

const DORA = {
  within: "exec dora run comparison.yml",
  between: `
    dora coordinator & sleep 1
    for machine in a:53291 b:53292; do
      dora daemon --machine-id \${machine%:*} --local-listen-port \${machine#*:} --zenoh-no-multicast &
    done
    sleep 2; dora start comparison.yml --attach`,
};

/** In a network namespace, since it takes fixed ports and scouts by multicast. Its queues are long, and not
 * `backpressure`, which would take it off its direct path. */
const dora =
  (path: string): Starter =>
  async (trial) => {
    writeDataflow(trial, path, { queue_size: 1_000_000 });
    const script = `mount -t tmpfs dora /dev/shm && ip link set lo up && ${DORA[trial.route]}`;
    // Its shared memory is locked, which takes root, and its default pool is too small for the largest messages.
    const env = {
      ...PYTHON,
      HOME: trial.folder,
      RUST_LOG: "error",
      DORA_NODE_SHM_POOL_SIZE: String(2 ** 28),
    };
    const namespaces = process.getuid?.() === 0 ? "-nm" : "-rnm";
    return trial.keep(spawnManaged("unshare", [namespaces, "sh", "-c", script], { cwd: trial.folder, env }));
  };

/** It gives latencies alone, for one consumer on the same machine. */
const ray: Starter = async ({ folder, env, keep }) =>
  keep(startRay(here("ray_graph.py"), { ...env, RAY_TMPDIR: folder }));

export const systems = {
  Headrace: headrace(here("headrace.ts")),
  "Headrace, in place": headrace(here("headrace.ts"), { BENCH_IN_PLACE: "1" }),
  "Headrace, Python": headrace(here("workload.py"), PYTHON),
  "dora, Python": dora(here("workload.py")),
  "Headrace, Rust": (trial) => headrace(buildWorkload("headrace"))(trial),
  "dora, Rust": (trial) => dora(buildWorkload("dora"))(trial),
  "Ray, compiled graph": ray,
  Moleculer: overNats("moleculer.ts"),
  "Moleculer, records": overNats("moleculer.ts", { BENCH_RECORDS: "1" }),
  "bare nats": overNats("nats.ts"),
  "raw socket": socket,
} satisfies Record<string, Starter>;
export type System = keyof typeof systems;
