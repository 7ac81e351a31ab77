/** SIGINT and SIGTERM as two steps: please stop, then stop now. A third ends the process. */
import { note } from "./output.ts";

/** Under `npm start`, one Ctrl-C arrives twice: from the terminal, and passed on by npm. */
const ECHO_MS = 50;

export interface Interrupts {
  first: AbortSignal;
  second: AbortSignal;
}

export function catchInterrupts(): Interrupts {
  const first = new AbortController();
  const second = new AbortController();
  let gathering = false;
  const escalate = () => {
    gathering = false;
    if (second.signal.aborted) {
      note("Interrupted three times: leaving without waiting.");
      process.exit(1);
    }
    (first.signal.aborted ? second : first).abort();
  };
  for (const signal of ["SIGINT", "SIGTERM"]) {
    process.on(signal, () => {
      if (!gathering) setTimeout(escalate, ECHO_MS);
      gathering = true;
    });
  }
  return { first: first.signal, second: second.signal };
}

/** Unlike an event listener, it also resolves if the signal has already aborted. */
export function whenAborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    else signal.addEventListener("abort", () => resolve(), { once: true });
  });
}
