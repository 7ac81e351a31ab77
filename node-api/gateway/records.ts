/** The calls with which a binding runs a source, a vertex or a sink, whose unit of work is a record. */
import { HeadraceError } from "../../graph/errors.ts";
import type { Frame } from "../../mesh/edge/frames.ts";
import { type Batching, batchingOf } from "../runtime/inputs/batching.ts";
import type { Arrival } from "../runtime/inputs/events.ts";
import { ERROR_OUTPUT, type OperatorInstance } from "../runtime/operator-instance.ts";
import { ABSENT, asJson, flag, OK, wholeNumber } from "./fields.ts";

type Calls = Record<string, (fields: string[], body: Uint8Array) => Frame | Promise<Frame>>;

/** A round of concurrent calls ends when its inputs' credit runs out, so that should last for many calls. */
const CREDIT_PER_CALL = 8;

export class Records {
  /** Set if the program takes its records in batches. */
  batching: Batching | undefined;
  readonly #instance: OperatorInstance;
  /** The messages of the current event, in the order in which the program got them. */
  #messages: Arrival[] = [];
  #concurrent = false;
  /** Whether a message may have come since the program last asked for another. */
  #changed = false;
  #wake = (): void => {};

  constructor(instance: OperatorInstance) {
    this.#instance = instance;
  }

  get calls(): Calls {
    const instance = this.#instance;
    const { session, inbox, eventTrace } = instance;
    return {
      records: ([, size = "", wait = "", concurrency = ""]) => {
        this.#configure(size, wait, wholeNumber("A concurrency", concurrency));
        return { ...OK, body: asJson(this.#ports()) };
      },
      "await-another": async () => {
        if (!this.#changed)
          await new Promise<void>((resolve) => {
            this.#wake();
            this.#wake = resolve;
          });
        return OK;
      },
      handled: ([, position = ""]) => {
        eventTrace.endOne(this.#messageAt(position).activity);
        return OK;
      },
      narrowed: () => {
        const blame = this.#messages[0]?.blame;
        return blame?.narrowed ? { fields: ["ok", ...[...blame.setAside].map(String)] } : ABSENT;
      },
      blame: ([, record = ""]) => {
        const blame = this.#messages[0]?.blame;
        if (record === "") blame?.end();
        else blame?.begin(wholeNumber("A position", record));
        return OK;
      },
      unwanted: async ([, waits]) => {
        if (waits === "1") await session.until(() => this.#unwanted);
        return flag(this.#unwanted);
      },
      failed: () => flag(session.failed),
      quit: () => {
        inbox.endSoon();
        return OK;
      },
      result: async (_, body) => {
        const value = session.reporter.plainResult(parseResult(body));
        await instance.close(value);
        reportResult(instance);
        return OK;
      },
    };
  }

  /** Begins an event, and returns its messages: the first, and as many behind it as it takes to fill a batch. */
  begin(first: Arrival | undefined): Arrival[] {
    const { inbox, eventTrace } = this.#instance;
    this.#messages = first?.delivery ? [first] : [];
    if (!first?.delivery) return [];
    // Each call runs in the trace of its own message.
    if (this.#concurrent && !first.blame?.narrowed) eventTrace.select(undefined);
    if (!this.batching || first.blame?.narrowed) return this.#messages;
    const { size } = this.batching;
    let count = first.payload.recordCount;
    while (count < size) {
      const next = inbox.takeAnother("same input");
      if (!next) break;
      this.#messages.push(next);
      count += next.payload.recordCount;
    }
    for (; count > 0; count -= size) inbox.countBatch(Math.min(count, size));
    return this.#messages;
  }

  /** Adds a waiting message to the current event, if there is one that may join it. */
  another(): Arrival | undefined {
    this.#changed = false;
    const next = this.#instance.inbox.takeAnother();
    if (next) this.#messages.push(next);
    return next;
  }

  /** Sends a run of records in the trace of one message of the current event, or with no position in the event's. */
  emit(output: string, position: string, body: Uint8Array): Promise<void> | undefined {
    const instance = this.#instance;
    const { eventTrace, gathers } = instance;
    if (position !== "") eventTrace.select(this.#messageAt(position).activity);
    instance.gathers = false;
    try {
      return instance.send(instance.outlet(output), body, undefined, { emitted: true });
    } finally {
      instance.gathers = gathers;
      if (position !== "" && this.#concurrent) eventTrace.select(undefined);
    }
  }

  #configure(size: string, wait: string, concurrency: number): void {
    const { inbox } = this.#instance;
    this.#instance.takesRecords = true;
    // A source's state matches what it has sent only at an `emit`, so no other send, such as a query, may commit it.
    this.#instance.gathers = this.#instance.inputs.every(({ query }) => query?.side === "client");
    if (size !== "")
      this.batching = batchingOf(
        { size: wholeNumber("A size", size), wait: wholeNumber("A wait", wait) },
        "records",
      );
    this.#concurrent = concurrency > 1;
    if (!this.#concurrent) return;
    inbox.expect(CREDIT_PER_CALL * concurrency);
    inbox.onChange = () => {
      this.#changed = true;
      this.#wake();
    };
  }

  #ports(): object {
    const instance = this.#instance;
    const { inputs, prefix, outputNames } = instance;
    return {
      inputs: inputs
        .filter(({ query }) => !query)
        .map(({ id, source, partitionBy = null }) => ({
          name: id.slice(prefix.length),
          kind: source.kind,
          partitionBy,
        })),
      outputs: outputNames.map((name) => {
        const { wired, pulled } = instance.outlet(name);
        return { name, wired, pulled };
      }),
      queryables: inputs.flatMap(({ query }) => (query?.side === "server" ? [query.name] : [])),
    };
  }

  #messageAt(position: string): Arrival {
    const message = this.#messages[wholeNumber("A position", position)];
    if (message) return message;
    throw new HeadraceError("invalid", `The current event has no message at position ${position}.`);
  }

  /** Whether a source should end: the dataflow is stopping, or every consumer of its records has ended. */
  get #unwanted(): boolean {
    const instance = this.#instance;
    const outlets = instance.outputNames
      .filter((name) => name !== ERROR_OUTPUT)
      .map((name) => instance.outlet(name));
    const isAbandoned = outlets[0]?.abandoned && outlets.every(({ wired, abandoned }) => abandoned || !wired);
    return instance.session.signal.aborted || isAbandoned === true;
  }
}

/** Tells the daemon what a sink has ended with, in this attempt or an earlier one. */
export function reportResult({ session, transaction }: OperatorInstance): void {
  const value = transaction.progress.done?.result;
  if (value !== undefined) session.daemon.send({ type: "result", operator: "", value });
}

function parseResult(body: Uint8Array): unknown {
  try {
    return JSON.parse(Buffer.from(body).toString());
  } catch {
    throw new HeadraceError("invalid", "A result must be JSON.");
  }
}
