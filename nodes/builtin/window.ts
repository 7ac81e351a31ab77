/** Aggregates records by key: over windows of time or of a number of records, or over the whole stream. */
import { setTimeout as sleep } from "node:timers/promises";
import { vertex } from "../../node-api/index.ts";
import { KEEPS_TYPES } from "../../node-api/typescript/operators/records.ts";
import { derived, requirePartition } from "../records/state.ts";
import { windowParams } from "../records/window-params.ts";
import { type WindowContext, type WindowState, Windows } from "../records/windows.ts";

const TICK = Symbol("tick");

const windows = derived((context: WindowContext) => new Windows(context));

const clocks = new WeakMap<object, Clock>();

/** Closes windows by arrival time while no records come. It ends with the inputs, or the node never would. */
class Clock {
  readonly #open: Set<string>;
  readonly #ended = new AbortController();

  constructor(inputs: readonly string[]) {
    this.#open = new Set(inputs);
  }

  /** The first comes at once, for the windows that fell due between two attempts. */
  async *ticks(size: number, step: number) {
    const { signal } = this.#ended;
    yield TICK;
    while (!signal.aborted)
      yield await sleep(step - ((Date.now() - size) % step), TICK, { signal }).catch(() => TICK);
  }

  forget(input: string): void {
    this.#open.delete(input);
    if (this.#open.size === 0) this.#ended.abort();
  }
}

export default vertex({
  [KEEPS_TYPES]: true,
  mode: "aggregate",
  params: windowParams,
  init(context): WindowState {
    const { key, measure, time, size, step } = context.params;
    requirePartition(context, () => key);
    if (measure === "time" && time === undefined) {
      const clock = new Clock(context.inputs);
      clocks.set(context, clock);
      context.merge("clock", clock.ticks(size, step));
    }
    return new Map();
  },
  process(record, context) {
    if (record !== TICK) return windows(context).add(record);
    // A durable node hears of a close only once, which may have been in an earlier attempt.
    for (const input of windows(context).own.closedInputs) clocks.get(context)?.forget(input);
    return windows(context).advance(Date.now());
  },
  // A timer input never closes, so the clock must not wait for it.
  tick: (context) => clocks.get(context)?.forget(context.input),
  closed(context) {
    windows(context).own.closedInputs.push(context.input);
    clocks.get(context)?.forget(context.input);
  },
  async finish(context) {
    await windows(context).finish();
    const { late } = windows(context).own;
    if (late > 0) context.log.warn(`Late records, sent to "error": ${late}.`);
  },
});
