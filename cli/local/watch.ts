/** `run --watch`: applies each edit of the dataflow's files to it while it runs. */
import { statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import type { Graph } from "../../graph/graph.ts";
import type { Client } from "../../mesh/client/client.ts";
import type { FileFlags } from "../arguments/options.ts";
import { loadDataflow } from "../load/dataflow-file.ts";
import { withFingerprints } from "../load/fingerprints.ts";
import { inline, note } from "../terminal/output.ts";

/** The few files are polled, which also works with editors that save by renaming. */
const POLL_MS = 200;

export interface Watched {
  flags: FileFlags;
  file: string;
  folder: string;
  graph: Graph;
  /** All that the nodes were made from, with their state from before the start. */
  stamps: Map<string, string>;
}

export function beginWatching(flags: FileFlags & { file: string }, folder: string, loaded: Graph): Watched {
  const { file } = flags;
  const { graph, files } = withFingerprints(loaded, folder);
  return {
    flags,
    file,
    folder,
    graph,
    stamps: new Map([file, ...files].map((path) => [path, stampOf(path)])),
  };
}

export async function applyEdits(
  client: Client,
  id: string,
  watched: Watched,
  signal: AbortSignal,
): Promise<void> {
  const { flags, file, folder } = watched;
  let { stamps } = watched;
  let complaint = "";
  while (await sleep(POLL_MS, true, { signal }).catch(() => false)) {
    const now = new Map([...stamps.keys()].map((path) => [path, stampOf(path)]));
    if ([...now].every(([path, stamp]) => stamps.get(path) === stamp)) continue;
    try {
      // A module cannot be imported anew, so its operators reload but its graph stays.
      const edited = /\.(ya?ml|json)$/.test(file) ? (await loadDataflow(file, flags)).graph : watched.graph;
      const { graph, files } = withFingerprints(edited, folder);
      const changes = await client.apply(id, { graph, code: { folder } });
      for (const { node, kind } of changes) note(`Node "${inline(node)}" is being ${kind}.`);
      stamps = new Map([...files.map((path) => [path, stampOf(path)] as const), ...now]);
      complaint = "";
    } catch (error) {
      if (!signal.aborted && messageOf(error) !== complaint) note(messageOf(error));
      complaint = messageOf(error);
      // A conflict may pass, as when the last edit is still taking effect. Anything else needs another edit.
      if (!(error instanceof HeadraceError && error.code === "conflict")) stamps = now;
    }
  }
}

function stampOf(path: string): string {
  const stats = statSync(path, { throwIfNoEntry: false });
  return `${stats?.mtimeMs} ${stats?.size}`;
}
