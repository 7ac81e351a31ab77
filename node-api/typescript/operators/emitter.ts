/** Gathers the records for one output into Arrow batches. A record that comes alone leaves at once. */
import { encodeRun } from "../../../mesh/arrow/encode.ts";
import { isPlainObject, maxDepth } from "../../../mesh/arrow/format/kinds.ts";
import { Tensor } from "../../../mesh/arrow/format/tensor.ts";
import { splitIntoRuns } from "../../../mesh/arrow/runs.ts";
import type { Outlet } from "../../../mesh/edge/send/outlet.ts";
import type { OperatorInstance } from "../../runtime/operator-instance.ts";

const MAX_RECORDS = 4096;
/** No record waits longer than this for others, unless the code that follows it blocks. */
const GATHER_MS = 1;

export class Emitter {
  readonly outlet: Outlet;
  readonly #instance: OperatorInstance;
  readonly #reject: (record: unknown, error: unknown) => void;
  #records: unknown[] = [];
  #since = 0;
  #scheduled = false;
  #sending: Promise<void> | undefined;
  /** What went wrong in a flush. Its caller may be a timer or a commit, which cannot fail the operator. */
  #failure: { error: unknown } | undefined;

  /** `reject` is given each record that cannot be sent. */
  constructor(instance: OperatorInstance, outlet: Outlet, reject: (record: unknown, error: unknown) => void) {
    this.#instance = instance;
    this.outlet = outlet;
    this.#reject = reject;
  }

  /** Call it when many records are about to come, so that the first is not sent alone. */
  gather(): void {
    this.#since = performance.now();
  }

  /** Returns a promise if the caller should wait before it emits more. It never rejects: the next flush throws. */
  emit(record: unknown): Promise<void> | undefined {
    const count = this.#records.push(snapshot(record));
    // On a pulled edge, one request is for one record.
    if (count >= MAX_RECORDS || this.outlet.pulled) return this.flush();
    // Reading the clock for every record would cost too much when they come this fast.
    if ((count < 64 || count % 16 === 0) && performance.now() - this.#since > GATHER_MS) return this.flush();
    if (!this.#scheduled) {
      this.#scheduled = true;
      setImmediate(this.#flushLater);
    }
    return this.#sending;
  }

  flush(): Promise<void> | undefined {
    if (this.#failure) throw this.#failure.error;
    if (this.#records.length > 0) {
      const records = this.#records;
      this.#records = [];
      try {
        for (const run of splitIntoRuns(records)) this.#send(run);
      } catch (error) {
        this.#failure = { error };
        throw error;
      }
      this.gather();
    }
    return this.#sending;
  }

  readonly #flushLater = (): void => {
    this.#scheduled = false;
    try {
      this.flush();
    } catch {
      // The next flush throws it.
    }
  };

  /** A batch that cannot be sent is halved until the records at fault are found. */
  #send(records: unknown[]): void {
    let wait: Promise<void> | undefined;
    try {
      wait = this.#instance.send(this.outlet, encodeRun(records, this.outlet), undefined, {
        value: records,
        emitted: true,
      });
    } catch (error) {
      if (records.length === 1) this.#reject(records[0], error);
      else
        for (const half of [records.slice(0, records.length >> 1), records.slice(records.length >> 1)])
          this.#send(half);
    }
    if (!wait) return;
    const sending: Promise<void> = wait.then(
      () => {
        if (this.#sending === sending) this.#sending = undefined;
      },
      (error) => {
        this.#failure = { error };
      },
    );
    this.#sending = sending;
  }
}

/**
 * Copies a record, since its author may change it after emitting it. Values that Arrow refuses are left for the
 * encoder to report.
 */
export function snapshot(value: unknown, depth = 0): unknown {
  if (typeof value !== "object" || value === null || depth > maxDepth) return value;
  if (isPlainObject(value)) {
    const copy = { ...value };
    for (const key in copy) {
      const field = copy[key];
      if (typeof field === "object" && field !== null) copy[key] = snapshot(field, depth + 1);
    }
    return copy;
  }
  if (Array.isArray(value)) return value.map((item) => snapshot(item, depth + 1));
  if (Buffer.isBuffer(value)) return Buffer.from(value);
  if (ArrayBuffer.isView(value) && !(value instanceof DataView)) return (value as Uint8Array).slice();
  if (value instanceof Tensor)
    return new Tensor(snapshot(value.data) as Uint8Array, value.shape, value.dtype);
  return value instanceof Date ? new Date(value) : value;
}
