/**
 * What every system does, whatever carries its messages. workload.py and rust/workload.rs do the same.
 *
 * The first byte of a payload says what it is for. Times are read from the monotonic clock that all processes share.
 */
import { setTimeout as sleep } from "node:timers/promises";

export const [PING, FLOOD, END] = [1, 2, 3];
const LATENCY_MS = 500;
const FLOOD_MS = 1000;
const MIN_SAMPLES = 30;
const FIRST_SAMPLES = 40;
const PACED_SECONDS = 2;
const MIN_PACED_SAMPLES = 120;
/** Systems without flow control hold what their consumers have not yet taken. */
const FLOOD_BYTES = 2 ** 30;

export const fanOut = Number(process.env.BENCH_FAN_OUT);
export const now = (): number => Number(process.hrtime.bigint()) / 1000;

/** From a consumer: when its last message came, and how many of the flood it had. */
export type Receipt = [time: number, count: number];

export interface Carrier {
  send(payload: Buffer): unknown;
  receipt(): Promise<Receipt>;
  /** For a carrier whose `send` never waits: resolves once it has written all out. */
  drain?(): Promise<unknown>;
}

/** Messages a second, at which the processes sleep between messages. */
export type Pace = 30 | 1000;

/** It has the latencies at those paces that were asked for. */
export interface Sample extends Partial<Record<`p${50 | 99}At${Pace}`, number>> {
  size: number;
  /** Microseconds. */
  p50: number;
  p99: number;
  /** The p50 of a run's first messages, before anything is warm. Only the TypeScript workload has it. */
  first?: number;
  /** Messages a second, at the slowest consumer. */
  rate: number;
  lost: number;
}

const numbersIn = (variable: string): number[] => process.env[variable]?.match(/\d+/g)?.map(Number) ?? [];

function percentiles(samples: number[]): [p50: number, p99: number] {
  const sorted = samples.toSorted((a, b) => a - b);
  const at = (share: number): number => sorted[Math.floor(sorted.length * share)] as number;
  return [at(0.5), at(0.99)];
}

export async function lead(carrier: Carrier): Promise<void> {
  const sizes = numbersIn("BENCH_SIZES");
  for (const size of sizes) {
    const payloads = [PING, FLOOD, END].map((kind) => Buffer.alloc(kind === END ? 1 : size, kind));
    const [ping, flood, end] = payloads as [Buffer, Buffer, Buffer];
    const extra: Partial<Sample> = {};
    if (size === sizes[0]) [extra.first] = percentiles(await timeEach(carrier, ping, 0, FIRST_SAMPLES));
    await timeFlood(carrier, flood, end, FLOOD_MS / 2);
    // Compilers take seconds to warm up, but only once.
    for (let count = size === sizes[0] ? 6 : 1; count > 0; count--) await timeEach(carrier, ping);
    const [p50, p99] = percentiles(await timeEach(carrier, ping));
    for (const pace of numbersIn("BENCH_PACES") as Pace[])
      [extra[`p50At${pace}`], extra[`p99At${pace}`]] = percentiles(await timePaced(carrier, ping, pace));
    const { rate, lost } = await timeFlood(carrier, flood, end, FLOOD_MS);
    console.log(`sample ${JSON.stringify({ size, p50, p99, rate, lost, ...extra } satisfies Sample)}`);
  }
  console.log("finished");
}

async function receipts(carrier: Carrier): Promise<Receipt[]> {
  const all: Receipt[] = [];
  while (all.length < fanOut) all.push(await carrier.receipt());
  return all;
}

/** From the call to its arrival at the last consumer. */
async function timeOne(carrier: Carrier, ping: Buffer): Promise<number> {
  const start = now();
  await carrier.send(ping);
  return Math.max(...(await receipts(carrier)).map(([time]) => time)) - start;
}

async function timeEach(
  carrier: Carrier,
  ping: Buffer,
  milliseconds = LATENCY_MS,
  least = MIN_SAMPLES,
): Promise<number[]> {
  const samples: number[] = [];
  for (const deadline = now() + milliseconds * 1000; now() < deadline || samples.length < least; )
    samples.push(await timeOne(carrier, ping));
  return samples;
}

async function timePaced(carrier: Carrier, ping: Buffer, pace: Pace): Promise<number[]> {
  const samples: number[] = [];
  while (samples.length < Math.max(MIN_PACED_SAMPLES, pace * PACED_SECONDS)) {
    const next = now() + 1e6 / pace;
    samples.push(await timeOne(carrier, ping));
    await sleep(Math.max(1, (next - now()) / 1000));
  }
  return samples;
}

async function timeFlood(carrier: Carrier, flood: Buffer, end: Buffer, milliseconds: number) {
  const burst = Math.min(1000, Math.ceil(2 ** 22 / flood.length));
  const start = now();
  let sent = 0;
  for (; now() - start < milliseconds * 1000 && sent * flood.length < FLOOD_BYTES; sent += burst) {
    if (carrier.drain) for (let count = 0; count < burst; count++) carrier.send(flood);
    else for (let count = 0; count < burst; count++) await carrier.send(flood);
    await carrier.drain?.();
  }
  await carrier.send(end);
  const all = await receipts(carrier);
  const rate = Math.min(...all.map(([time, count]) => (count * 1e6) / (time - start)));
  return { rate, lost: all.reduce((lost, [, count]) => lost + sent - count, 0) };
}

/** Returns what a consumer calls with the first byte of each payload. That gives the receipt, if one is due. */
export function follower(): (kind: number | undefined) => Receipt | undefined {
  let count = 0;
  return (kind) => {
    if (kind === FLOOD) return void count++;
    const receipt: Receipt = [now(), count];
    count = 0;
    return receipt;
  };
}

/** Receipts that come by callback. */
export function mailbox(): { post(receipt: Receipt): void; receipt(): Promise<Receipt> } {
  const waiting: Receipt[] = [];
  let wake: ((receipt: Receipt) => void) | undefined;
  return {
    post(receipt) {
      if (wake) wake(receipt);
      else waiting.push(receipt);
      wake = undefined;
    },
    receipt: async () =>
      waiting.shift() ??
      new Promise((resolve) => {
        wake = resolve;
      }),
  };
}

export const packed = (receipt: Receipt): Uint8Array => new Uint8Array(Float64Array.from(receipt).buffer);
export const unpacked = (bytes: Uint8Array): Receipt =>
  [...new Float64Array(new Uint8Array(bytes).buffer)] as Receipt;
