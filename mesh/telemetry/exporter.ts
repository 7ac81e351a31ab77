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
}

/** Tells the spans' owner that they will not reach the collector, and why. */
export type OnDrop = (count: number, cause: string) => void;

const MAX_QUEUED = 50_000;
const MAX_BATCH = 2000;
const GATHER_MS = 200;

export class SpanExporter {
  readonly #collector: string;
  readonly #worker: Worker;
  readonly #queue: (Batch[number] & { onDrop: OnDrop })[] = [];
  #queued = 0;
  #draining: Promise<void> | undefined;
  #broken: string | undefined;

  constructor(env: Record<string, string>) {
    this.#collector = collectorOf(env) ?? "";
    this.#worker = new Worker(distFile("export-worker.js"), {
      env: { ...process.env, ...env },
      execArgv: [],
    });
    this.#worker.unref();
    this.#worker.on("error", (error) => {
      this.#broken = messageOf(error);
    });
  }

  add(source: SpanSource, spans: Span[], onDrop: OnDrop): void {
    if (this.#queued + spans.length > MAX_QUEUED) {
      onDrop(spans.length, `the collector at ${this.#collector} does not keep up`);
      return;
    }
    this.#queue.push({ source, spans, onDrop });
    this.#queued += spans.length;
    this.#draining ??= this.#drain();
  }

  /** Resolves to whether all that is queued was dealt with in time. */
  flush(limitMs: number): Promise<boolean> {
    const drained = Promise.resolve(this.#draining).then(() => true);
    return Promise.race([drained, sleep(limitMs, false, { ref: false })]);
  }

  async close(): Promise<void> {
    await this.#worker.terminate();
  }

  async #drain(): Promise<void> {
    await sleep(GATHER_MS);
    while (this.#queue.length > 0) {
      let size = 0;
      const full = this.#queue.findIndex(({ spans }) => {
        size += spans.length;
        return size >= MAX_BATCH;
      });
      const entries = this.#queue.splice(0, full < 0 ? this.#queue.length : full + 1);
      const failure = await this.#send(entries.map(({ source, spans }) => ({ source, spans })));
      this.#queued -= size;
      if (failure === undefined) continue;
      for (const { spans, onDrop } of entries)
        onDrop(spans.length, `the collector at ${this.#collector}: ${failure}`);
    }
    this.#draining = undefined;
  }

  async #send(batch: Batch): Promise<string | undefined> {
    if (this.#broken) return this.#broken;
    this.#worker.postMessage(batch);
    return once(this.#worker, "message").then(([result]) => (result as BatchResult).failure, messageOf);
  }
}
