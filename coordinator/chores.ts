/** Work that is done again and again, and may fail in the same way each time. */
import { messageOf } from "../graph/errors.ts";

/** Never runs two at once, and logs a failure only when it is new. Returns the function that ends it. */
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
