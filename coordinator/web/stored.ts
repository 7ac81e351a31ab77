/** A value that lives outside React, and changes with an event on the window. */
import { useCallback, useSyncExternalStore } from "react";

export function useStored<T>(event: string, read: () => T): T {
  const subscribe = useCallback(
    (listener: () => void) => {
      addEventListener(event, listener);
      return () => removeEventListener(event, listener);
    },
    [event],
  );
  return useSyncExternalStore(subscribe, read);
}
