/**
 * Handover: ends an attempt so that the next goes on exactly where it stopped. Moves, restarts and rescales all use
 * it.
 *
 * Invariants:
 * - An attempt ends between two events, never within one.
 * - Its saved state matches what it has settled and sent, so the next attempt neither skips nor repeats a message.
 *   Only if its last acks are lost on a broken link does a node that is not durable get those messages again.
 * - The next attempt starts only after this one has exited. A crash on the way is an ordinary failure.
 *
 * The steps:
 * 1. The coordinator marks the replica (`coordinator/reconciler/changes.ts`), and the daemon tells the node to
 *    suspend.
 * 2. If the node's inputs or replicas change, producers switch to its next generation, and it drains what it was
 *    sent.
 * 3. It takes no more events, and finishes the current one. A source stops at its next send.
 * 4. It waits until its consumers have settled all that it sent. A durable node leaves that to its next attempt.
 * 5. It commits its state, acknowledges its inputs, and exits.
 * 6. The coordinator starts the next attempt, which restores the state. Producers resend whatever was not settled.
 */
import { setTimeout as sleep } from "node:timers/promises";
import type { OperatorInstance } from "./operator-instance.ts";
import type { SessionContext } from "./session-context.ts";

/** A source is stopped at its next send. One that sends seldom is not waited for. */
const SOURCE_WAIT_MS = 1000;
/** The last acks are not themselves acknowledged. If they are lost, their messages come again. */
const ACK_MS = 50;

/**
 * With `drained`, all that the inputs still hold is handled first, since no later attempt will get it. Resolves to
 * false if the node ended by itself meanwhile, or the dataflow began to stop.
 */
export async function handOver(
  session: SessionContext,
  instances: OperatorInstance[],
  mode: "now" | "drained",
): Promise<boolean> {
  const isMoot = (): boolean => session.signal.aborted || instances.every((instance) => instance.closing);
  const waitFor = async (condition: () => boolean): Promise<boolean> => {
    await session.until(() => isMoot() || condition());
    return !isMoot();
  };
  for (const instance of instances) instance.inbox.retiring = mode === "drained";
  if (mode === "drained" && !(await waitFor(() => instances.every((instance) => instance.inbox.drained))))
    return false;

  const patience = performance.now() + SOURCE_WAIT_MS;
  for (const instance of instances) instance.freeze();
  if (!(await waitFor(() => instances.every((instance) => instance.isQuiet(performance.now() > patience)))))
    return false;
  session.daemon.send({ type: "parked" });

  // A durable node's next attempt delivers what this one has committed, unless it is of another generation.
  const delivered = (): boolean =>
    (session.ledger.durable && mode === "now") || instances.every(({ outputs }) => outputs.settled);
  for (const instance of instances) instance.transaction.beforeCapture?.();
  if (!(await waitFor(() => delivered() && instances.every((instance) => instance.isQuiet(true)))))
    return false;
  for (const instance of instances) instance.sealForHandover();
  if (!(await waitFor(() => session.ledger.idle && delivered()))) return false;
  for (const instance of instances) instance.flush();
  await sleep(ACK_MS);
  return true;
}
