/** A source: an operator that makes records. */
import { setTimeout as sleep } from "node:timers/promises";
import { HeadraceError } from "../../../graph/errors.ts";
import type { Untyped } from "../../runtime/inputs/events.ts";
import type { Awaitable, Declaring, Exchanges, Operator } from "../../runtime/operator-host/definition.ts";
import { define } from "../../runtime/operator-host/main.ts";
import type { Schema } from "../../runtime/operator-host/schema.ts";
import { ERROR_OUTPUT, type OperatorInstance } from "../../runtime/operator-instance.ts";
import { giveTurn, overdueMs } from "../../runtime/yield-turn.ts";
import { type Common, inputNames, portTypes, queryPorts } from "./context.ts";
import { mainOutput, type RecordContext, RecordFlow } from "./record-context.ts";
import type { FailedRecord } from "./records.ts";
import { Replay } from "./replay.ts";

type Records<Out> = Iterable<Out> | AsyncIterable<Out>;

export interface SourceOptions<Out, Params, State> extends Omit<Common<Params, State, never>, "queryables"> {
  /** A schema that every record must fit. */
  output?: Schema<Out>;
  /** Yields or returns its records, or awaits `ctx.emit` for each. */
  run(context: RecordContext<Params, State, NoInfer<Out>>): Awaitable<Records<Out>> | Awaitable<void>;
}

/**
 * Defines an operator that makes records. They are batched, and `run` is paused while a consumer's queue is full.
 *
 * @example
 * ```ts
 * export default source({
 *   *run() {
 *     for (let n = 1; n <= 1000; n++) yield { n };
 *   },
 * });
 * ```
 */
export function source<
  Out = Untyped,
  Params = Record<string, Untyped>,
  State = undefined,
  Given = Params,
  Queries = Record<string, unknown>,
>(
  options: SourceOptions<Out, Params, State> & Declaring<Given, Queries, never>,
): Operator<
  Record<never, never>,
  { out: Out; error: FailedRecord },
  Given,
  void,
  Exchanges<Queries>,
  Record<never, never>
> {
  if (typeof options.run !== "function")
    throw new HeadraceError("invalid", 'A source needs a "run" function.');
  return define({
    ports: { inputs: [], outputs: ["out", ERROR_OUTPUT], ...queryPorts(options) },
    params: options.params,
    emitsRecords: true,
    check(instance) {
      const [input] = inputNames(instance);
      if (input !== undefined)
        throw new HeadraceError(
          "invalid",
          `a source takes no input, but the file gives it "${input}". Use a vertex.`,
        );
      if (mainOutput(instance) === undefined)
        throw new HeadraceError("invalid", 'a source needs an output. Add one to its "outputs".');
      return portTypes(
        instance,
        options,
        () => undefined,
        (name) => (name === mainOutput(instance) ? options.output : undefined),
      );
    },
    async prepare(instance, params) {
      const flow = new RecordFlow(instance, params, options);
      instance.transaction.adopt(await options.init?.(flow));
      return {
        produce: () => produce(instance, flow, options.run.bind(options), options.init === undefined),
        handle: () => {},
        shutdown: () => flow.flush(),
      };
    },
  });
}

/** How long a source gets to run its `finally` blocks once no more is wanted. */
const UNWIND_MS = 500;

/** Thrown into an explicit source that goes on emitting when nobody wants more. */
const ENOUGH = new HeadraceError(
  "failed",
  "No more records are wanted: the dataflow is stopping, or every consumer has ended.",
);

async function produce(
  instance: OperatorInstance,
  flow: RecordFlow,
  run: (context: Untyped) => unknown,
  stateless: boolean,
): Promise<void> {
  const outlet = instance.outlet(mainOutput(instance) as string);
  const replay = stateless && flow.durable ? new Replay(instance) : undefined;
  instance.gathers = true;
  instance.transaction.beforeCapture = () => {
    flow.flushNow();
    replay?.record();
    instance.transaction.sealSends();
  };
  const outlets = instance.outputNames
    .filter((name) => name !== ERROR_OUTPUT)
    .map((name) => instance.outlet(name));
  const isAbandoned = (): boolean =>
    outlet.abandoned && outlets.every(({ wired, abandoned }) => abandoned || !wired);
  let over = false;
  const lookAround = (): boolean => {
    over ||= flow.signal.aborted || flow.stopped || isAbandoned();
    return over;
  };
  /** On a pulled edge, a record is not even made until it is asked for. */
  const pause = async (...waits: (Promise<void> | undefined)[]): Promise<void> => {
    await Promise.all(waits);
    if (outlet.pulled) await instance.wanted(outlet);
    lookAround();
  };
  const emitNow = flow.emit;
  const emit = (record: unknown, output?: string): Promise<void> | undefined => {
    if (over) throw ENOUGH;
    if (replay?.skips(record)) return overdueMs() > 0 ? giveTurn() : undefined;
    const sending = emitNow(record, output);
    const resting = instance.checkpoint();
    return sending || resting || outlet.pulled || flow.stopped ? pause(sending, resting) : undefined;
  };

  flow.emit = emit;

  const pump = async (): Promise<void> => {
    await pause();
    if (over) return;
    const records = await run(flow);
    if (records === undefined) return;
    if (
      typeof records === "string" ||
      !(Symbol.iterator in Object(records) || Symbol.asyncIterator in Object(records))
    ) {
      throw new HeadraceError(
        "invalid",
        "a source's run must yield its records, return them in an array, or return nothing.",
      );
    }
    if (Symbol.iterator in Object(records)) {
      for (const record of records as Iterable<unknown>) {
        const wait = emit(record);
        if (wait) await wait;
        if (over) return;
      }
    } else {
      for await (const record of records as AsyncIterable<unknown>) {
        const wait = emit(record);
        if (wait) await wait;
        if (over) return;
      }
    }
  };
  const pumping = pump().catch((error) => {
    if (error !== ENOUGH && !(flow.signal.aborted && error?.name === "AbortError")) throw error;
  });
  // A source that waits for something outside must not hold up the stop.
  await Promise.race([
    pumping,
    instance.session.until(lookAround).then(() => Promise.race([pumping, sleep(UNWIND_MS)])),
  ]);
  if (!over) replay?.checkEnd();
  over = true;
  instance.session.changed();
}
