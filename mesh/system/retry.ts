/** The one retry loop: it repeats a call until it succeeds, fails for good, or has used up its time. */
import { setTimeout as sleep } from "node:timers/promises";
import { isUnreachable } from "../../graph/errors.ts";

export interface RetryOptions {
  /** The pause between tries. */
  intervalMs: number;
  /** For how long to go on, counted from the start of the first try. Default: without end. */
  timeoutMs?: number;
  /** Whether another try may mend this failure. Default: only if the other side could not be reached. */
  when?: (error: unknown) => boolean;
  /** Called before each pause, with the failure that caused it. */
  onRetry?: (error: unknown) => void;
  /** Ends a pause early, with the signal's error. */
  signal?: AbortSignal;
  /** With `false`, a pause does not keep the process alive. */
  ref?: boolean;
}

/** A try that was cut off may have taken effect, so `call` must be safe to repeat. It throws the last failure. */
export async function retry<T>(call: () => Promise<T>, options: RetryOptions): Promise<T> {
  const { intervalMs, timeoutMs = Number.POSITIVE_INFINITY, when = isUnreachable, signal, ref } = options;
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    try {
      return await call();
    } catch (error) {
      if (!when(error) || performance.now() >= deadline) throw error;
      options.onRetry?.(error);
    }
    await sleep(intervalMs, undefined, { signal, ref });
  }
}
