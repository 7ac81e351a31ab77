/**
 * Gives the event loop its turn. A loop of `await send()` or `await next()` that never has to wait would
 * otherwise run on microtasks alone, and starve acks, timers and the stop.
 */
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { type EdgeContext, readsOf } from "../../mesh/edge/context.ts";
import type { Inlet } from "../../mesh/edge/receive/inlet.ts";

const SLICE_MS = 2;

let lastTurn = performance.now();

/** How long the process has run since it last read from its sockets, or 0 if that is still within its slice. */
export function overdueMs(): number {
  const elapsed = performance.now() - lastTurn;
  return elapsed > SLICE_MS ? elapsed : 0;
}

export function noteTurn(): void {
  lastTurn = performance.now();
}

let turn: Promise<void> | undefined;

/** Resolves after one turn of the event loop, which all callers share. */
export function giveTurn(): Promise<void> {
  turn ??= nextTurn().then(() => {
    turn = undefined;
    noteTurn();
  });
  return turn;
}

const MAX_CATCH_UP_MS = 50;

/** Call it after a slow handler. It sends the acks, and lets the messages that came meanwhile replace stale ones. */
export async function catchUp(edgeContext: EdgeContext, inlets: Inlet[], busyMs: number): Promise<void> {
  const { clock, blocked } = edgeContext;
  const until = clock.now();
  const readsBefore = readsOf(edgeContext);
  const goesOn = blocked?.reads === readsBefore && until - busyMs - blocked.until < SLICE_MS;
  const from = goesOn ? blocked.from : until - busyMs;
  edgeContext.blocked = { from, until, reads: readsBefore, idleMs: performance.nodeTiming.idleTime };
  for (const inlet of inlets) inlet.flush();
  await giveTurn();
  const lossy = inlets.filter(({ spec }) => spec.lossy);
  const deadline = performance.now() + Math.min(busyMs / 4, MAX_CATCH_UP_MS);
  while (lossy.some(({ depth }) => depth > 0) && performance.now() < deadline) {
    const reads = readsOf(edgeContext);
    await giveTurn();
    if (readsOf(edgeContext) !== reads) continue;
    if (!lossy.some((inlet) => inlet.behind)) return;
    await sleep(1);
  }
}
