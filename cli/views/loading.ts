/** Says which nodes a dataflow is waiting for, and what each last wrote. */
import { formatDuration } from "../../graph/text/quantities.ts";
import type { DataflowStatus } from "../../mesh/protocol/api.ts";
import { inline, note } from "../terminal/output.ts";
import { replicaName } from "./report.ts";

const MAX_SHOWN = 10;
/** A start that is quicker than this says nothing. */
const QUIET_MS = 5000;
const LONGEST_GAP_MS = 60_000;

const DOING = {
  building: "has been building for",
  launched: "has not connected after",
  connected: "has connected, but is not ready after",
};

export function loadingSentences({ loading = [] }: Pick<DataflowStatus, "loading">): string[] {
  const sentences = loading.slice(0, MAX_SHOWN).map(({ node, replica, machine, phase, forMs, lastLine }) => {
    const time = formatDuration(Math.max(1, Math.round(forMs / 1000)) * 1000);
    const output =
      lastLine === undefined ? "It has written nothing." : `Its last output: ${inline(lastLine)}`;
    return `Waiting for ${replicaName(node, replica)} on machine "${inline(machine)}", which ${DOING[phase]} ${time}. ${output}`;
  });
  const more = loading.length - sentences.length;
  return more > 0 ? [...sentences, `Waiting for ${more} more.`] : sentences;
}

/** Returns an observer of statuses that says what a slow start is waiting for, less often as it goes on. */
export function loadingNotes(): (status: DataflowStatus) => void {
  let [dueAt, gapMs] = [0, QUIET_MS];
  return ({ state, loading = [] }) => {
    const slow = loading.filter(({ forMs }) => forMs >= QUIET_MS);
    if (state !== "pending" || slow.length === 0 || performance.now() < dueAt) return;
    for (const sentence of loadingSentences({ loading: slow })) note(sentence);
    gapMs = Math.min(2 * gapMs, LONGEST_GAP_MS);
    dueAt = performance.now() + gapMs;
  };
}
