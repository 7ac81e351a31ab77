/** A bounded queue of spans in front of the export thread, so that a slow or dead collector holds up nothing. */
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { messageOf } from "../../graph/errors.ts";
import { distFile } from "../package.ts";
import type { Span, SpanSource } from "./span.ts";
import { collectorOf } from "./variables.ts";

export type Batch = { source: SpanSource; spans: Span[] }[];
export interface BatchResult {
  failure?: string;
  /** The collector took the batch, but not all of its spans, or with a warning. */
  partial?: { rejected: number; reason: string };
}

/**
 * Tells the spans' owner that they will not reach the collector, and why. It also stands for that owner. With a count
 * of 0 nothing is lost, and `cause` is the collector's warning.
 */
export type OnDrop = (count: number, cause: string) => void;

type Entry = Batch[number] & { onDrop: OnDrop };

const MAX_QUEUED = 50_000;
const MAX_BATCH = 2000;
const GATHER_MS = 200;
const FLUSH_MS = 5000;
const POLL_MS = 10;
/** The SDK takes seconds to load on a small or busy machine, which is not the collector's fault. */
const MAX_LOADING_MS = 30_000;

export class SpanExporter {
  readonly #collector: string;
  readonly #worker: Worker;
  readonly #loaded: Promise<unknown>;
  #waiting: Entry[] = [];
  #sending: Entry[] = [];
  #queued = 0;
  #draining = false;
  /** Why the last batch failed. */
  #failure: string | undefined;
  #broken = false;
  #stopGathering = (): void => {};

  constructor(env: Record<string, string>) {
    this.#collector = `the collector at ${collectorOf(env)}`;
    // The exporter retries until its timeout, and the standard 10 s would hold up the end of a dataflow.
    const variables = { OTEL_EXPORTER_OTLP_TIMEOUT: "3000", ...process.env, ...env };
    this.#worker = new Worker(distFile("export-worker.js"), { env: variables, execArgv: [] });
    this.#loaded = once(this.#worker, "message").catch(() => {});
    this.#worker.unref();
    this.#worker.on("error", (error) => {
      [this.#broken, this.#failure] = [true, messageOf(error)];
    });
  }

  add(source: SpanSource, spans: Span[], onDrop: OnDrop): void {
    if (this.#queued + spans.length > MAX_QUEUED) {
      onDrop(spans.length, this.#cause);
      return;
    }
    this.#waiting.push({ source, spans, onDrop });
    this.#queued += spans.length;
    if (!this.#draining) void this.#drain();
  }

  /** Waits for some owners' spans while the collector is taking them, and then gives up those that are left. */
  async flush(isOwner: (owner: OnDrop) => boolean): Promise<void> {
    const owned = (): Entry[] => [...this.#sending, ...this.#waiting].filter(({ onDrop }) => isOwner(onDrop));
    this.#stopGathering();
    if (owned().length > 0)
      await Promise.race([this.#loaded, sleep(MAX_LOADING_MS, undefined, { ref: false })]);
    const deadline = performance.now() + FLUSH_MS;
    while (owned().length > 0 && this.#failure === undefined && performance.now() < deadline)
      await sleep(POLL_MS);
    for (const entry of owned()) this.#settle(entry, true);
    this.#waiting = this.#waiting.filter(({ onDrop }) => !isOwner(onDrop));
    this.#sending = this.#sending.filter(({ onDrop }) => !isOwner(onDrop));
  }

  async close(): Promise<void> {
    [this.#broken, this.#failure] = [true, "its dataflow has ended"];
    await this.#worker.terminate();
  }

  get #cause(): string {
    return this.#failure === undefined
      ? `${this.#collector} does not keep up`
      : `the export to ${this.#collector} failed (${this.#failure})`;
  }

  async #drain(): Promise<void> {
    this.#draining = true;
    await new Promise<void>((resolve) => {
      this.#stopGathering = resolve;
      setTimeout(resolve, GATHER_MS);
    });
    await this.#loaded;
    while (this.#waiting.length > 0) {
      let size = 0;
      const full = this.#waiting.findIndex(({ spans }) => {
        size += spans.length;
        return size >= MAX_BATCH;
      });
      this.#sending = this.#waiting.splice(0, full < 0 ? this.#waiting.length : full + 1);
      if (!this.#broken) {
        const { failure, partial } = await this.#send(
          this.#sending.map(({ source, spans }) => ({ source, spans })),
        );
        this.#failure = failure;
        if (partial) this.#reportPartial(partial);
      }
      for (const entry of this.#sending.splice(0)) this.#settle(entry, this.#failure !== undefined);
    }
    this.#draining = false;
  }

  /** A collector does not say which spans it rejected, so they are counted against the batch's owners in order. */
  #reportPartial({ rejected, reason }: NonNullable<BatchResult["partial"]>): void {
    if (rejected === 0) {
      for (const { onDrop } of this.#sending)
        onDrop(0, `${this.#collector} took the spans, but warns: ${reason}`);
      return;
    }
    const cause = `${this.#collector} rejected ${rejected} of a batch (${reason || "it gave no reason"})`;
    let left = rejected;
    for (const { spans, onDrop } of this.#sending) {
      if (left > 0) onDrop(Math.min(left, spans.length), cause);
      left -= spans.length;
    }
  }

  #settle({ spans, onDrop }: Entry, dropped: boolean): void {
    this.#queued -= spans.length;
    if (dropped) onDrop(spans.length, this.#cause);
  }

  #send(batch: Batch): Promise<BatchResult> {
    this.#worker.postMessage(batch);
    return once(this.#worker, "message").then(
      ([result]) => result,
      (error) => ({ failure: messageOf(error) }),
    );
  }
}
