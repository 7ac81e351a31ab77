/** Waits for a planned change to take effect, and says what it waits for if that takes long. */
import { setTimeout as sleep } from "node:timers/promises";
import { HeadraceError } from "../../graph/errors.ts";
import { Changes } from "../../mesh/client/changes.ts";
import type { Client } from "../../mesh/client/client.ts";
import type { DataflowStatus } from "../../mesh/protocol/api.ts";
import { retryDuringOutage } from "../terminal/outage.ts";
import { inline, note, print, printJson } from "../terminal/output.ts";
import { replicaName } from "../views/report.ts";

const POLL_MS = 100;
const QUIET_MS = 5000;

/** Asks until `awaited` names nothing. After a while, each thing that it names is shown, once. */
export async function untilNothingAwaited(awaited: () => Promise<string[]>): Promise<void> {
  const quietUntil = performance.now() + QUIET_MS;
  const shown = new Set<string>();
  for (
    let lines = await retryDuringOutage(awaited);
    lines.length > 0;
    lines = await retryDuringOutage(awaited)
  ) {
    for (const line of performance.now() < quietUntil ? [] : lines) {
      if (!shown.has(line)) note(`Waiting for ${line}`);
      shown.add(line);
    }
    await sleep(POLL_MS);
  }
}

export type Concerns = (node: string, replica: number) => boolean;

/** Returns the status once the replicas concerned run again or have finished. A stop or a failure is an error. */
export async function takeEffect(client: Client, id: string, concerns: Concerns): Promise<DataflowStatus> {
  const changes = new Changes(client);
  await untilNothingAwaited(async () => {
    const { stopping, pending } = await changes.progress(id);
    return (stopping ? [] : pending)
      .filter(({ node, replica }) => concerns(node, replica))
      .map(({ node, replica, awaits }) => `${replicaName(node, replica)}: ${awaits}`);
  });
  const { stopping } = await retryDuringOutage(() => changes.progress(id));
  const status = await retryDuringOutage(() => client.status(id));
  const subject = `Dataflow "${inline(status.name)}"`;
  if (status.error !== null)
    throw new HeadraceError("failed", `${subject} failed during the change: ${status.error}`);
  if (stopping && status.state !== "finished")
    throw new HeadraceError("failed", `${subject} was stopped during the change.`);
  return status;
}

/** Where each of the replicas concerned is now. */
export function printReplicas(status: DataflowStatus, concerns: Concerns, json: boolean | undefined): void {
  if (json) {
    printJson(status);
    return;
  }
  for (const { id, replica, state, machine } of status.nodes) {
    if (!concerns(id, replica) || state === "stopped") continue;
    print(
      `${replicaName(id, replica)} ${state === "finished" ? "has" : "is"} ${state} on machine "${inline(machine)}".`,
    );
  }
}
