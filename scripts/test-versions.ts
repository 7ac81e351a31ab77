/** `npm run test:versions`: runs a few suites again under each other Node, and on the newest nats-server. */
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, dirname } from "node:path";
import { condaPeers, peers } from "../tests/harness/peers.ts";

/** What depends most on the version of Node: the loader, the encodings of state and values, and a whole hub. */
const NODE_SUITES = [
  "tests/authoring/loader",
  "node-api/runtime/state",
  "mesh/arrow/format/kinds",
  "tests/compatibility/stored-hub",
];
/** Delivery, the loss of a machine, and the loss of a coordinator and of a NATS server. */
const NATS_SUITES = ["tests/dataflow/delivery", "tests/recovery/recovery", "tests/recovery/standby"];
/** The restarts of nodes on healthy machines are left out, to keep CI short. */
const NATS_FILTER = "--testNamePattern=^(?!on two machines)";

function runSuites(
  peer: string,
  node: string,
  suites: string[],
  variables: Record<string, string> = {},
): void {
  console.log(`\nWith ${peer}:`);
  if (!existsSync(peer)) {
    console.error('It is missing. Run "npm run peers".');
    process.exitCode = 1;
    return;
  }
  const env = { ...process.env, PATH: `${dirname(node)}${delimiter}${process.env.PATH}`, ...variables };
  const { status } = spawnSync(node, ["node_modules/vitest/vitest.mjs", "run", ...suites], {
    env,
    stdio: "inherit",
  });
  if (status !== 0) process.exitCode = 1;
}

for (const { spec, file } of [condaPeers.node20, condaPeers.node22, condaPeers.node24]) {
  // `npm test` has run everything under this Node.
  if (!spec.startsWith(`nodejs=${process.versions.node.split(".")[0]}.`)) runSuites(file, file, NODE_SUITES);
}
runSuites(peers.nats.file, process.execPath, [...NATS_SUITES, NATS_FILTER], {
  HEADRACE_NATS_SERVER: peers.nats.file,
});
