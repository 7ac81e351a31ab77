/** Keeps asking while a view is shown. A hidden tab asks nothing, and no question overlaps the last. */
import { useCallback, useEffect, useState } from "react";
import type { HeadraceError } from "../../graph/errors.ts";
import { call } from "./api.ts";

export const ONCE = Number.POSITIVE_INFINITY;
const RETRY_MS = 1000;

export interface Polled<T> {
  /** The last answer, which outlasts a failure. */
  value?: T;
  error?: HeadraceError;
}

/** `ask` is given its last answer. A new `ask` starts afresh, so make it with `useCallback`. */
export function useRepeated<T>(
  ask: (last: T | undefined) => Promise<T>,
  pauseMs: number | ((value: T) => number),
): Polled<T> {
  const [state, setState] = useState<Polled<T> & { ask?: unknown }>({});
  useEffect(() => {
    let over = false;
    void (async () => {
      let value: T | undefined;
      while (!over) {
        let pause = RETRY_MS;
        try {
          if (!document.hidden) {
            value = await ask(value);
            pause = typeof pauseMs === "number" ? pauseMs : pauseMs(value);
            if (!over) setState({ ask, value });
          }
        } catch (error) {
          if (!over) setState({ ask, value, error: error as HeadraceError });
        }
        if (pause === ONCE) return;
        await new Promise((resolve) => setTimeout(resolve, pause));
      }
    })();
    return () => {
      over = true;
    };
  }, [ask, pauseMs]);
  return state.ask === ask ? state : {};
}

export function usePolled<T>(path: string, pauseMs = 1000): Polled<T> {
  return useRepeated(
    useCallback(() => call<T>(path), [path]),
    pauseMs,
  );
}
