/** ROS 2 for tests: real rclpy, on a host of its own so that discovery goes nowhere else. */
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { headrace, needs, spawnHeadrace, spawnProcess, temporaryFolder } from "../harness/index.ts";
import { needsNamespaces, network } from "../harness/network.ts";
import { rosVirtualenv } from "../harness/peers.ts";

const here = (name) => fileURLToPath(new URL(name, import.meta.url));
export const sourced = {
  VIRTUAL_ENV: rosVirtualenv,
  PATH: [join(rosVirtualenv, "bin"), process.env.PATH].join(delimiter),
};

export function needsRos(): void {
  needs(existsSync(rosVirtualenv), 'Run "npm run peers", on Linux with Python 3.11 or later.');
  needsNamespaces();
}

export function rosHost() {
  const { prefix } = network("robot").robot;
  // Fast DDS would otherwise also use /dev/shm, which all namespaces share, and leave files there when it is killed.
  const env = { ...sourced, FASTDDS_BUILTIN_TRANSPORTS: "UDPv4", ROS_HOME: temporaryFolder() };
  const python = (...args) =>
    spawnProcess([join(rosVirtualenv, "bin", "python"), "-u", ...args], { prefix, env });
  return {
    python,
    start: (file) => spawnHeadrace(["run", file], { prefix, env }),
    peer: (...args) => python(here("peer.py"), ...args),
    /** Returns also what each node has passed to `say`. */
    async run(file) {
      const outcome = await headrace(["run", file], { prefix, env });
      const said = (node) =>
        [...outcome.stdout.matchAll(new RegExp(`^${node} +\\| (.*)$`, "gm"))].map(([, line]) =>
          JSON.parse(line),
        );
      return { ...outcome, said };
    },
  };
}
