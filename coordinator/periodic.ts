/** Runs a periodic task. */
import { messageOf } from "../graph/errors.ts";

/**
 * Runs never overlap, and a failure is logged only if it differs from the last. Returns a function that stops the
 * task.
 */
export function every(
  periodMs: number,
  chore: () => Promise<void>,
  log: (line: string) => void,
  atOnce?: "and at once",
): () => void {
  let busy = false;
  let ended = false;
  let complaint = "";
  const run = async (): Promise<void> => {
    if (busy) return;
    busy = true;
    const failure = await chore().then(() => "", messageOf);
    if (failure && failure !== complaint && !ended) log(failure);
    complaint = failure;
    busy = false;
  };
  const timer = setInterval(run, periodMs);
  if (atOnce) void run();
  return () => {
    ended = true;
    clearInterval(timer);
  };
}
