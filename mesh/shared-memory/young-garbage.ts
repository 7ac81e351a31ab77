/**
 * Collects V8's young generation after large messages, so that views which nobody holds give up their segments.
 * Left alone, V8 waits for a full collection: by then the sender has made dozens of segments, and the pause is long.
 */
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

/** Fewer would keep the sender's pool smaller, but a view that outlives two collections waits for a full one. */
const BYTES_BETWEEN_COLLECTIONS = 12 * 2 ** 20;

type Collect = (options: { type: "minor" }) => void;

let collect: Collect | undefined;
let viewed = 0;
let due = false;

/** V8 gives `gc` to the contexts that are made while its flag is set. Another thread may clear the flag meanwhile. */
function findCollect(): Collect | undefined {
  const inNewContext = (): Collect | undefined => runInNewContext("globalThis.gc");
  const exposed = inNewContext();
  if (exposed) return exposed;
  setFlagsFromString("--expose-gc");
  const found = inNewContext();
  setFlagsFromString("--no-expose-gc");
  return found;
}

function collectNow(): void {
  viewed = 0;
  due = false;
  collect ??= findCollect();
  collect?.({ type: "minor" });
}

/** Counts a new view. A collection that is due waits for the end of the event loop's turn, so the message does not. */
export function countView(size: number): void {
  viewed += size;
  if (due || viewed < BYTES_BETWEEN_COLLECTIONS) return;
  due = true;
  setImmediate(collectNow);
}
