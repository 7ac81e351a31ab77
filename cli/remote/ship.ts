/** Sends a dataflow's folder to the cluster, for `start` and `apply`. */
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Graph } from "../../graph/graph.ts";
import type { Client } from "../../mesh/client/client.ts";
import type { Code } from "../../mesh/protocol/api.ts";
import { withFingerprints } from "../load/fingerprints.ts";

/** Returns the graph and the code as the coordinator takes them. */
export async function ship(
  client: Client,
  graph: Graph,
  folder: string,
): Promise<{ graph: Graph; code: Code }> {
  const [{ packBundle }, { removeAtDeath }] = await Promise.all([
    import("../../mesh/bundle/index.ts"),
    import("../../mesh/system/process-reaper.ts"),
  ]);
  const scratch = await mkdtemp(join(tmpdir(), "headrace-"));
  removeAtDeath(scratch);
  try {
    // Before the packing, so that an edit meanwhile is seen by the next `apply`.
    const fingerprinted = withFingerprints(graph, folder).graph;
    const file = join(scratch, "bundle");
    const { digest } = await packBundle(folder, file);
    await client.upload(digest, file);
    return { graph: fingerprinted, code: { bundle: digest } };
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}
