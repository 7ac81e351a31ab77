import { readFileSync } from "node:fs";
import { join } from "node:path";
import { connect } from "nats";
import { onTestFinished } from "vitest";
import type { Cluster } from "../harness/index.ts";

/** A client of the `nats` package on the cluster's hub. It is closed when the test ends. */
export async function stockClient({ dataDirs }: Cluster) {
  const { ports, password } = JSON.parse(readFileSync(join(dataDirs.coordinator, "hub.json"), "utf8"));
  const client = await connect({ servers: `127.0.0.1:${ports.client}`, user: "headrace", pass: password });
  onTestFinished(() => client.close());
  return client;
}
