/** Reads back what a replica's earlier attempts committed, or its share of what the node's last generation did. */
import { operatorOf } from "../../../graph/edges.ts";
import type { Setup } from "../../../mesh/protocol/node.ts";
import type { DaemonConnection } from "../daemon-client/daemon-connection.ts";
import { applyCommit, inherit, noProgress, type Restored } from "./commit.ts";
import type { Image } from "./saved-state.ts";

export async function restore(
  daemon: DaemonConnection,
  setup: Setup,
  warn: (text: string) => void,
): Promise<Map<string, Restored>> {
  const own = setup.epoch > setup.since ? await read(daemon) : new Map<string, Restored>();
  if (own.size === 0 && setup.parents.length > 0) return inheritance(daemon, setup, warn);
  // A node that had finished altogether is running again because its policy says "always".
  if (!setup.node.durable && [...own.values()].every(({ progress }) => progress.done)) {
    for (const { progress } of own.values()) progress.done = undefined;
  }
  return own;
}

async function read(
  daemon: DaemonConnection,
  parent?: Setup["parents"][number],
): Promise<Map<string, Restored>> {
  const restored = new Map<string, Restored>();
  let parts: Buffer[] | undefined;
  for (let from = 1; ; ) {
    const page = await daemon.call("ledgerRead", { parent, from });
    if (page.length === 0) return restored;
    for (const { seq, first, last, data } of page) {
      from = seq + 1;
      if (first) parts = [];
      parts?.push(Buffer.from(data, "base64"));
      if (last && parts) applyCommit(restored, Buffer.concat(parts));
      if (last) parts = undefined;
    }
  }
}

async function inheritance(
  daemon: DaemonConnection,
  { node, replica, parents }: Setup,
  warn: (text: string) => void,
): Promise<Map<string, Restored>> {
  const images = new Map<string, Map<number, Image>>();
  const restored = new Map<string, Restored>();
  const unitOf = (id: string): Restored => {
    const instance = restored.get(id) ?? { progress: noProgress(), image: undefined, messages: new Map() };
    restored.set(id, instance);
    return instance;
  };
  for (const parent of parents) {
    for (const [id, { image, progress }] of await read(daemon, parent)) {
      if (parent.replica === replica) unitOf(id).progress.emitted = progress.emitted;
      // One that ran to its end has given its results already.
      if (image && !progress.done) images.set(id, (images.get(id) ?? new Map()).set(parent.replica, image));
    }
  }
  for (const [id, left] of images) {
    const keyed = node.inputs.some(
      (input) => input.partitionBy !== undefined && operatorOf(node, input.id) === id,
    );
    const { image, orphans } = inherit(left, parents.length, { replica, replicas: node.replicas, keyed });
    unitOf(id).image = image;
    if (orphans > 0 && replica === 0) {
      warn(
        `${orphans} entries of the removed replicas' state were left behind, since their keys are not partition keys.`,
      );
    }
  }
  return restored;
}
