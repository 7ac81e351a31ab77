/**
 * Gives the event loop its turn. A loop of `await send()` or `await next()` that never has to wait would
 * otherwise run on microtasks alone, and starve acks, timers and the stop.
 */
import { setImmediate as nextTurn } from "node:timers/promises";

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

export async function giveTurn(): Promise<void> {
  await nextTurn();
  noteTurn();
}
