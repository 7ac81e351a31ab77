/** A watch on the store. It asks for a page only when its reader wants more, so nothing piles up for a slow one. */
import { isUnreachable } from "../../../graph/errors.ts";
import type { AnswerOf, RequestOf, WireEntry } from "../../../mesh/protocol/node-calls.ts";
import { DELETION_MARKER_MS } from "../../../mesh/protocol/store-limits.ts";
import type { DaemonConnection } from "./daemon-connection.ts";

/** A NATS cluster can lose the notice of a write, so a quiet watch also polls. */
const LOOK_AGAIN_MS = 5000;

type Cursor = RequestOf<"storeChanges">["cursor"];

export function watchEntries<Entry>(
  daemon: DaemonConnection,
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

  /** The keys that the reader believes to exist. */
  const present = new Set<string>();
  let caughtUpAt = Date.now();

  /** The next changes. A watch that has fallen so far behind that markers may be gone looks for missing keys too. */
  async function nextPage(cursor: Cursor): Promise<AnswerOf<"storeChanges">> {
    const askedAt = Date.now();
    const page = await daemon.call("storeChanges", { ...selection, cursor });
    if (page.more) return page;
    if (Date.now() - caughtUpAt > DELETION_MARKER_MS / 2) {
      const known = new Set(await daemon.call("storeKeys", { prefix: selection.key }));
      for (const { key } of page.entries) known.add(key);
      for (const key of present)
        if (!known.has(key)) page.entries.push({ key, value: null, revision: page.cursor.after });
    }
    caughtUpAt = askedAt;
    return page;
  }

  async function* entries(): AsyncGenerator<Entry> {
    const stopListening = daemon.onNotice("storeChanged", rouse);
    stop.addEventListener("abort", rouse);
    try {
      let cursor: Cursor;
      while (!isOver()) {
        changed = false;
        const page = await nextPage(cursor).catch((error) => {
          // A watch outlasts the hub's absence, however long.
          if (!isUnreachable(error) || daemon.failure) throw error;
        });
        if (!page) continue;
        cursor = page.cursor;
        for (const entry of page.entries) {
          if (entry.value === null) present.delete(entry.key);
          else present.add(entry.key);
          if (!isOver()) yield decode(entry);
        }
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
