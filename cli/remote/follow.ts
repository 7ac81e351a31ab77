/** Follows a dataflow through its states, and stops it on request. */

import { messageOf } from "../../graph/errors.ts";
import type { Client } from "../../mesh/client/client.ts";
import { type DataflowStatus, hasEnded } from "../../mesh/protocol/api.ts";
import { type Interrupts, whenAborted } from "../terminal/interrupts.ts";
import { retryDuringOutage } from "../terminal/outage.ts";
import { note, outputClosed } from "../terminal/output.ts";

/** Yields `first`, then each new state at once and the status about every second, up to the final one. */
export async function* statuses(client: Client, first: DataflowStatus): AsyncGenerator<DataflowStatus> {
  let status = first;
  yield status;
  while (!hasEnded(status.state)) {
    status = await retryDuringOutage(() => client.statusAfter(status.id, status.state));
    yield status;
  }
}

export async function untilEnded(
  client: Client,
  first: DataflowStatus,
  observe?: (status: DataflowStatus) => void,
): Promise<DataflowStatus> {
  let last = first;
  for await (last of statuses(client, first)) observe?.(last);
  return last;
}

/** For a command that holds a dataflow in the foreground. Returns the function that asks for the stop. */
export function stopOnInterrupt(
  client: Client,
  id: string,
  interrupts: Interrupts,
  graceMs: number | undefined,
): () => void {
  const stop = (grace = graceMs) => {
    retryDuringOutage(() => client.stop(id, grace)).catch((error) =>
      note(`Cannot stop it: ${messageOf(error)}`),
    );
  };
  // The output may close only with the last line, when the coordinator of a `run` has already gone.
  void whenAborted(outputClosed).then(() => client.stop(id, graceMs).catch(() => {}));
  void whenAborted(interrupts.first).then(() => {
    note("Stopping. Press Ctrl-C again to hurry.");
    stop();
  });
  void whenAborted(interrupts.second).then(() => stop(0));
  return stop;
}
