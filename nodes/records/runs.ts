/** Sorted runs on disk, and their merge. The files have no name, so they vanish with the process. */
import { randomUUID } from "node:crypto";
import { closeSync, openSync, readSync, unlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { deserialize, serialize } from "node:v8";
import { messageOf } from "../../graph/errors.ts";
import { refusal, sizeOf } from "./memory.ts";

/** This many runs of one level are merged into one of the next, which bounds open files and read buffers. */
const FAN_IN = 16;

interface Run {
  descriptor: number;
  level: number;
  blockLengths: number[];
}

export class Runs<Item> {
  readonly #order: (a: Item, b: Item) => number;
  readonly #blockSize: number;
  /** Oldest first. */
  readonly #runs: Run[] = [];

  constructor(order: (a: Item, b: Item) => number, memory: number) {
    this.#order = order;
    this.#blockSize = Math.min(memory / (4 * FAN_IN), 2 ** 20);
  }

  add(sorted: Iterable<Item>): void {
    try {
      this.#write(sorted, 0);
      for (let level = 0; this.#runs.at(-FAN_IN)?.level === level; level++)
        this.#write(this.#merge(this.#runs.splice(-FAN_IN).map(read<Item>)), level + 1);
    } catch (error) {
      throw refusal(`it cannot spill to ${tmpdir()}: ${messageOf(error)}. Make room there, or set TMPDIR.`);
    }
  }

  /** All that was added and then `newest`, in order. Equal items stay in the order they came in. */
  drain(newest: Item[]): Iterable<Item> {
    return this.#merge([...this.#runs.splice(0).map(read<Item>), newest.values()]);
  }

  #write(items: Iterable<Item>, level: number): void {
    const file = join(tmpdir(), `headrace-sort-${randomUUID()}`);
    const run: Run = { descriptor: openSync(file, "wx+", 0o600), level, blockLengths: [] };
    unlinkSync(file);
    let block: Item[] = [];
    let size = 0;
    const flush = (): void => {
      const bytes = serialize(block);
      writeFileSync(run.descriptor, bytes);
      run.blockLengths.push(bytes.length);
      block = [];
      size = 0;
    };
    for (const item of items) {
      block.push(item);
      size += sizeOf(item);
      if (size >= this.#blockSize) flush();
    }
    flush();
    this.#runs.push(run);
  }

  #merge(sources: IterableIterator<Item>[]): IterableIterator<Item> {
    if (sources.length === 1) return sources[0] as IterableIterator<Item>;
    const half = sources.length >> 1;
    return this.#mergeTwo(this.#merge(sources.slice(0, half)), this.#merge(sources.slice(half)));
  }

  *#mergeTwo(older: Iterable<Item>, newer: Iterator<Item>): Generator<Item> {
    let next = newer.next();
    for (const item of older) {
      for (; !next.done && this.#order(next.value, item) < 0; next = newer.next()) yield next.value;
      yield item;
    }
    for (; !next.done; next = newer.next()) yield next.value;
  }
}

function* read<Item>({ descriptor, blockLengths }: Run): Generator<Item> {
  let position = 0;
  for (const length of blockLengths) {
    const bytes = Buffer.alloc(length);
    position += readSync(descriptor, bytes, 0, length, position);
    yield* deserialize(bytes) as Item[];
  }
  closeSync(descriptor);
}
