/**
 * For minutes after one of its servers has died, a NATS cluster still places new consumers on that server, and then
 * never answers the request. So a call that makes a consumer is made again while the first is still waiting.
 */
const AGAIN_AFTER_MS = 700;
const MAX_TRIES = 6;

/** Settles as the first of the tries does. `discard` gets the result of any that succeeds later. */
export function withNewConsumer<T>(call: () => Promise<T>, discard: (late: T) => unknown): Promise<T> {
  return new Promise((resolve, reject) => {
    let settled = false;
    let timer: NodeJS.Timeout | undefined;
    const settle = (): boolean => {
      const isFirst = !settled;
      settled = true;
      clearTimeout(timer);
      return isFirst;
    };
    const attempt = (count: number): void => {
      if (count < MAX_TRIES) timer = setTimeout(attempt, AGAIN_AFTER_MS, count + 1);
      call()
        .then((result) => (settle() ? resolve(result) : discard(result)))
        .catch((error) => settle() && reject(error));
    };
    attempt(1);
  });
}
