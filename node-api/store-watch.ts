/** A watch on the store. It asks for a page only when its reader wants more, so nothing piles up for a slow one. */
import { HeadraceError } from "../graph/errors.ts";
import type { RequestOf, WireEntry } from "../mesh/control/node-calls.ts";
import type { Line } from "./line.ts";

/** A NATS cluster can lose the news of a write, so a quiet watch looks now and then. */
const LOOK_AGAIN_MS = 5000;

export function watchEntries<Entry>(
  line: Line,
  selection: Omit<RequestOf<"storeChanges">, "cursor">,
  stop: AbortSignal,
  decode: (entry: WireEntry) => Entry,
): AsyncIterableIterator<Entry> {
  let left = false;
  let changed = false;
  let wake = (): void => {};
  const rouse = (): void => {
    changed = true;
    wake();
  };
  const isOver = (): boolean => left || stop.aborted;

  async function* entries(): AsyncGenerator<Entry> {
    const stopListening = line.onNotice("storeChanged", rouse);
    stop.addEventListener("abort", rouse);
    try {
      let cursor: RequestOf<"storeChanges">["cursor"];
      while (!isOver()) {
        changed = false;
        const page = await line.call("storeChanges", { ...selection, cursor }).catch((error) => {
          // A watch outlasts the hub's absence, however long.
          if (!(error instanceof HeadraceError && error.code === "unreachable") || line.failure) throw error;
        });
        if (!page) continue;
        cursor = page.cursor;
        for (const entry of page.entries) if (!isOver()) yield decode(entry);
        if (page.more || changed) continue;
        // The timer also keeps the process alive while its reader waits.
        const timer = setTimeout(rouse, LOOK_AGAIN_MS);
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
        clearTimeout(timer);
      }
    } finally {
      stopListening();
      stop.removeEventListener("abort", rouse);
    }
  }

  const generator = entries();
  return {
    [Symbol.asyncIterator]() {
      return this;
    },
    next: () => generator.next(),
    // A generator's own `return` would queue behind a `next` that waits for a change.
    return() {
      left = true;
      rouse();
      return generator.return(undefined);
    },
  };
}
