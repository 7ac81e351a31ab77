/** What the callbacks of sources, vertices and sinks are given, and where their records and failures go. */
import { inspect } from "node:util";
import { HeadraceError, messageOf } from "../../../graph/errors.ts";
import { Converter } from "../../../mesh/arrow/rows/convert.ts";
import type { Untyped } from "../../runtime/inputs/events.ts";
import { conform, type Schema } from "../../runtime/operator-host/schema.ts";
import { ERROR_OUTPUT, type OperatorInstance } from "../../runtime/operator-instance.ts";
import { type Common, OperatorContext } from "./context.ts";
import { Emitter } from "./emitter.ts";

/** What the callbacks of a source, vertex or sink are given: an `OperatorContext` that can also emit records. */
export interface RecordContext<Params, State, Out> extends OperatorContext<Params, State> {
  /** The input that the current record came from. */
  readonly input: string;
  /** Emits a record on the first output, or on the one named. Await it if one callback emits a great many. */
  emit(record: Out, output?: string): Promise<void> | undefined;
}

/** A record has failed and there is no `error` output to take it. */
export class RecordFailure extends HeadraceError {}

export class RecordFlow
  extends OperatorContext<Untyped, Untyped>
  implements RecordContext<Untyped, Untyped, unknown>
{
  input = "";
  /** How many records have been given to `emit`. */
  emitted = 0;
  /** Turns the rows of tables into the records that its author gets. */
  readonly converter: Converter;
  readonly #instance: OperatorInstance;
  readonly #type: Schema | undefined;
  readonly #emitters = new Map<string, Emitter>();
  readonly #main: Emitter | undefined;
  readonly #errors: Emitter | undefined;

  constructor(
    instance: OperatorInstance,
    params: unknown,
    options: Common<Untyped, Untyped, Untyped> & { output?: Schema; exact?: boolean },
  ) {
    super(instance, params, options);
    this.#instance = instance;
    this.#type = options.output;
    this.converter = new Converter({ exact: options.exact, warn: (message) => instance.log.warn(message) });
    for (const name of instance.outputNames) {
      const reject = name === ERROR_OUTPUT ? this.#rejectAsText : this.reject;
      this.#emitters.set(name, new Emitter(instance, instance.outlet(name), reject));
    }
    const main = mainOutput(instance);
    const errors = this.#emitters.get(ERROR_OUTPUT);
    this.#main = main === undefined ? undefined : this.#emitters.get(main);
    this.#errors = errors?.outlet.wired ? errors : undefined;
  }

  /** An arrow function, so that it can be taken from the context. */
  emit = (record: unknown, output?: string): Promise<void> | undefined => {
    this.emitted++;
    if (output !== undefined) this.#instance.outlet(output);
    const emitter = output === undefined ? this.#main : this.#emitters.get(output);
    if (!emitter)
      throw new RecordFailure("invalid", 'it emits records, but has no output. Add one to its "outputs".');
    if (!this.#type || emitter !== this.#main) return emitter.emit(record);
    let checked: unknown;
    try {
      checked = conform(this.#type, record, "an emitted record");
    } catch (error) {
      return this.reject(record, error);
    }
    return emitter.emit(checked);
  };

  readonly reject = (given: unknown, error: unknown): Promise<void> | undefined => {
    if (error instanceof RecordFailure) throw error;
    const record = this.#plain(given);
    if (this.#errors)
      return this.#errors.emit({ node: this.id, input: this.input, error: messageOf(error), record });
    const advice = `To go on without such records, wire an "${ERROR_OUTPUT}" output.`;
    throw new RecordFailure("failed", `${messageOf(error)}\nThe record was ${show(record)}\n${advice}`, {
      cause: error,
    });
  };

  /** Whether a record that fails goes to the `error` output. */
  get catchesFailures(): boolean {
    return this.#errors !== undefined;
  }

  get stopped(): boolean {
    return this.#instance.inbox.quitting;
  }

  gather(): void {
    for (const emitter of this.#emitters.values()) emitter.gather();
  }

  /** Flushes without waiting for credit. */
  flushNow(): void {
    for (const emitter of [...this.#emitters.values(), this.#errors]) void emitter?.flush();
  }

  /** The errors go last, since flushing the others may add to them. */
  async flush(): Promise<void> {
    for (const emitter of [...this.#emitters.values(), this.#errors]) {
      const wait = emitter?.flush();
      if (wait) await wait.then(() => emitter?.flush());
    }
  }

  /** A table's row that has failed may be one that only exact values can hold. */
  #plain(record: unknown): unknown {
    try {
      return this.converter.record(record);
    } catch {
      return new Converter({ exact: true, warn: () => {} }).record(record);
    }
  }

  /** The failed record is itself something that Arrow cannot hold. */
  readonly #rejectAsText = (failure: unknown, error: unknown): void => {
    const { record } = (failure ?? {}) as { record?: unknown };
    if (typeof record === "string" || !this.#errors)
      throw new RecordFailure("failed", messageOf(error), { cause: error });
    this.#errors.emit({ ...(failure as object), record: show(record) });
  };
}

export function mainOutput({ outputNames }: OperatorInstance): string | undefined {
  return outputNames.find((name) => name !== ERROR_OUTPUT);
}

function show(record: unknown): string {
  return inspect(record, {
    breakLength: Number.POSITIVE_INFINITY,
    maxArrayLength: 20,
    maxStringLength: 200,
    depth: 4,
  });
}
