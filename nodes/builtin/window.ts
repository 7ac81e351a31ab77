/** Aggregates records by key: over windows of time or of a number of records, or over the whole stream. */
import { setTimeout as sleep } from "node:timers/promises";
import { vertex } from "../../index.ts";
import { derived, requirePartition } from "../records/state.ts";
import { windowParams } from "../records/window-params.ts";
import { type WindowContext, type WindowState, Windows } from "../records/windows.ts";

const TICK = Symbol("tick");

const windows = derived((context: WindowContext) => new Windows(context));

/** Closes windows by arrival time while no records come. It ends with the inputs, or the node never would. */
const clock = derived((context: WindowContext) => {
  const { measure, time, size, step } = context.params;
  const open = new Set(context.inputs);
  const ended = new AbortController();
  async function* ticks() {
    while (!ended.signal.aborted) {
      const untilEnd = step - ((Date.now() - size) % step);
      yield await sleep(untilEnd, TICK, { signal: ended.signal }).catch(() => TICK);
    }
  }
  if (measure === "time" && time === undefined) context.merge("clock", ticks());
  return {
    forget(input: string): void {
      open.delete(input);
      if (open.size === 0) ended.abort();
    },
  };
});

export default vertex({
  mode: "aggregate",
  params: windowParams,
  init(context): WindowState {
    requirePartition(context, () => context.params.key);
    return new Map();
  },
  process(record, context) {
    clock(context);
    return record === TICK ? windows(context).advance(Date.now()) : windows(context).add(record);
  },
  // A timer input never closes, so the clock must not wait for it.
  tick: (context) => clock(context).forget(context.input),
  closed: (context) => clock(context).forget(context.input),
  async finish(context) {
    await windows(context).finish();
    const { late } = windows(context).progress;
    if (late > 0) context.log.warn(`Late records, sent to "error": ${late}.`);
  },
});
