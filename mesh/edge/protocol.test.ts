import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { mergeCounts } from "./protocol.ts";
import { Receiver } from "./receive/receiver.ts";
import { Sender } from "./send/sender.ts";

const limits = { chunkBytes: 8, flightBytes: 1200, windowBytes: 100 };
const envelope = { sentAt: 0, traceparent: "", tracestate: undefined, metadata: undefined };
const bodyOf = (seq, size) => Uint8Array.from({ length: size }, (_, index) => seq * 31 + index);

function seeded(seed) {
  let state = seed;
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
}

/** One sender and its consumers, joined by a link that loses, repeats and delays as it is told. */
class Simulation {
  time = 0;
  packets = [];
  faults = { loss: 0, repeat: 0, delay: 0 };
  broadcasts = 0;
  directs = 0;
  sizes = [];
  /** The bytes that have been sent to each machine. */
  carried = {};

  constructor(termsList, seed = 1) {
    this.random = seeded(seed);
    this.sender = new Sender((chunk, only) => {
      this.broadcasts++;
      const hearers = this.consumers.filter(
        ({ settings }) => only === undefined || settings.machine === only,
      );
      for (const machine of new Set(hearers.map(({ settings }) => settings.machine)))
        this.carry(machine, chunk);
      for (const consumer of hearers) this.post(() => this.onChunk(consumer, chunk));
    }, limits);
    this.consumers = termsList.map((settings) => {
      const consumer = { settings, epoch: 1, queue: [], lives: [[]], receiver: undefined };
      consumer.reader = this.sender.add(settings, {
        send: (chunk) => {
          this.directs++;
          this.carry(settings.machine, chunk);
          this.post(() => this.onChunk(consumer, chunk));
        },
        probe: (probe) => this.post(() => this.onProbe(consumer, probe)),
      });
      return consumer;
    });
  }

  get hasCredit() {
    return !this.consumers.some(({ reader }) => reader.cursor.holdsBack);
  }

  carry(machine, { bytes }) {
    this.carried[machine] = (this.carried[machine] ?? 0) + bytes.length;
  }

  post(arrive) {
    const { loss, repeat, delay } = this.faults;
    if (this.random() < loss) return;
    do this.packets.push({ at: this.time + 1 + Math.floor(this.random() * delay), arrive });
    while (this.random() < repeat);
  }

  onProbe(consumer, probe) {
    const { machine } = consumer.settings;
    const send = (ack) =>
      this.post(() => expect(this.sender.onAck(consumer.reader, { ...ack, machine })).toBe(true));
    consumer.receiver ??= new Receiver(consumer.settings, consumer.epoch, send, limits);
    consumer.receiver.onProbe(probe);
  }

  onChunk(consumer, chunk) {
    const message = consumer.receiver?.onChunk(chunk);
    if (!message) return;
    consumer.queue.push(message);
    const { lossy, queueSize } = consumer.settings;
    if (lossy && consumer.queue.length > queueSize) consumer.receiver.settle(consumer.queue.shift(), false);
    const bytes = consumer.queue.slice(0, -1).reduce((sum, queued) => sum + queued.body.length, 0);
    if (
      !lossy &&
      consumer.epoch === 1 &&
      (consumer.queue.length > queueSize + 1 || bytes >= limits.windowBytes)
    ) {
      throw new Error("a queue grew past its credit");
    }
  }

  push(size) {
    this.sizes.push(size);
    this.sender.push(bodyOf(this.sizes.length, size), envelope);
  }

  take(consumer) {
    const message = consumer.queue.shift();
    if (!message) return;
    if (Buffer.compare(message.body, bodyOf(message.seq, this.sizes[message.seq - 1])))
      throw new Error("corrupt");
    consumer.lives.at(-1).push(message.seq);
    consumer.receiver.settle(message, true);
  }

  crash(consumer) {
    Object.assign(consumer, { epoch: consumer.epoch + 1, queue: [], receiver: undefined });
    consumer.lives.push([]);
  }

  step(count = 1) {
    for (let index = 0; index < count; index++) {
      this.time++;
      const due = this.packets.filter((packet) => packet.at <= this.time);
      this.packets = this.packets.filter((packet) => packet.at > this.time);
      for (const packet of due) packet.arrive();
      if (this.time % 5 === 0) this.sender.tick();
    }
  }

  /** Sends the messages and the close under faults, which end after a while, until all is taken. */
  run(sizes, faults, crashRate = 0) {
    const pending = [...sizes];
    const over = () => this.consumers.every(({ receiver, queue }) => receiver?.closed && queue.length === 0);
    this.faults = faults;
    let closed = false;
    while (!(closed && over() && this.consumers.every(({ reader }) => reader.cursor.served))) {
      if (this.time === 600) this.faults = { loss: 0, repeat: 0, delay: 0 };
      if (this.time > 6000) throw new Error("the edge is stuck");
      while (pending.length > 0 && this.hasCredit && this.random() < 0.7) this.push(pending.shift());
      if (pending.length === 0 && !closed) this.sender.close();
      closed = pending.length === 0;
      for (const consumer of this.consumers) {
        if (this.random() < 0.5) this.take(consumer);
        if (!closed && this.time < 600 && this.random() < crashRate) this.crash(consumer);
      }
      this.step();
    }
  }
}

const scenario = fc.record({
  seed: fc.nat(),
  sizes: fc.array(fc.oneof(fc.nat(8), fc.nat(150)), { maxLength: 60, size: "max" }),
  settings: fc.array(
    fc.record({
      lossy: fc.boolean(),
      queueSize: fc.integer({ min: 1, max: 12 }),
      machine: fc.constantFrom("x", "y"),
    }),
    {
      minLength: 1,
      maxLength: 3,
    },
  ),
  faults: fc.record({
    loss: fc.constantFrom(0, 0.05, 0.3, 1),
    repeat: fc.constantFrom(0, 0.3),
    delay: fc.constantFrom(0, 3, 25),
  }),
});
const numbers = (count) => Array.from({ length: count }, (_, index) => index + 1);
const isRising = (seqs) => seqs.every((seq, index) => index === 0 || seq > seqs[index - 1]);
const lossless = { lossy: false, queueSize: 4 };

describe("over a link that loses, repeats and delays", () => {
  test("a lossless reader gets each message once and in order, a lossy one the newest, and the counts add up", () => {
    const property = fc.property(scenario, ({ seed, sizes, settings, faults }) => {
      const simulation = new Simulation(settings, seed);
      simulation.run(sizes, faults);
      for (const { settings, lives: attempts, reader, receiver } of simulation.consumers) {
        const [taken] = attempts;
        if (!settings.lossy) expect(taken).toEqual(numbers(sizes.length));
        expect(isRising(taken)).toBe(true);
        expect(taken.at(-1) ?? 0).toBe(sizes.length);
        expect(mergeCounts(reader.cursor.counts, receiver.counts)).toEqual({
          sent: sizes.length,
          settled: sizes.length,
          delivered: taken.length,
        });
      }
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });

  test("a lossless reader that crashes and restarts misses nothing", () => {
    const property = fc.property(scenario, ({ seed, sizes, settings, faults }) => {
      const simulation = new Simulation(settings, seed);
      simulation.run(sizes, faults, 0.02);
      for (const { settings, lives: attempts } of simulation.consumers) {
        expect(attempts.every(isRising)).toBe(true);
        if (!settings.lossy) expect([...new Set(attempts.flat())]).toEqual(numbers(sizes.length));
      }
    });
    fc.assert(property, { seed: 2, numRuns: 500 });
  });
});

describe("over a sound link", () => {
  test("nothing is sent until the reader has answered", () => {
    const simulation = new Simulation([lossless]);
    simulation.push(1);
    simulation.step();
    expect(simulation.broadcasts + simulation.directs).toBe(0);
    simulation.step();
    expect(simulation.broadcasts).toBe(1);
  });

  test("readers that keep up share one copy", () => {
    const simulation = new Simulation([lossless, lossless, { lossy: true, queueSize: 1 }]);
    simulation.step(2);
    simulation.run(Array(50).fill(1), simulation.faults);
    expect(simulation.broadcasts).toBeGreaterThan(0);
    expect(simulation.broadcasts * 3 + simulation.directs).toBeLessThanOrEqual(150);
  });

  test("a machine gets one copy of a long message for all its readers, even while another machine is silent", () => {
    const simulation = new Simulation(["x", "x", "x", "y"].map((machine) => ({ ...lossless, machine })));
    simulation.step(2);
    simulation.consumers[3].receiver.onChunk = () => undefined;
    simulation.push(2000);
    simulation.step(400);
    expect(simulation.consumers.map(({ queue }) => queue.length)).toEqual([1, 1, 1, 0]);
    expect(simulation.carried.x).toBe(2000);
  });

  test("a busy reader is not sent a second copy", () => {
    const simulation = new Simulation([lossless]);
    simulation.step(2);
    while (simulation.hasCredit) simulation.push(1);
    simulation.step(200);
    expect(simulation.sizes.length).toBe(5);
    expect(simulation.broadcasts + simulation.directs).toBe(5);
  });

  test("a silent lossy reader neither holds the sender back nor gets more than fits in flight", () => {
    const simulation = new Simulation([{ lossy: true, queueSize: 2 }]);
    simulation.step(2);
    for (let count = 0; count < 1000; count++) {
      expect(simulation.hasCredit).toBe(true);
      simulation.push(1);
    }
    expect(simulation.broadcasts).toBe(5);
    simulation.step(5);
    expect(simulation.consumers[0].queue.map((message) => message.seq)).toEqual([999, 1000]);
  });

  test("a stalled reader lets the sender run ahead on disk, and later gets it all", () => {
    const simulation = new Simulation([lossless]);
    const [consumer] = simulation.consumers;
    simulation.step(2);
    consumer.receiver.setStalled(true);
    simulation.step();
    while (simulation.hasCredit && simulation.sizes.length < 300) simulation.push(20);
    expect(simulation.sizes.length).toBe(300);
    consumer.receiver.setStalled(false);
    simulation.step();
    expect(simulation.hasCredit).toBe(false);
    simulation.run([3, 4], simulation.faults);
    expect(consumer.lives[0]).toEqual(numbers(302));
  });

  test("a pulled edge carries only what is asked for", () => {
    const simulation = new Simulation([{ ...lossless, pull: true }]);
    simulation.step(20);
    expect(simulation.hasCredit).toBe(false);
    simulation.consumers[0].receiver.request(3);
    simulation.step();
    while (simulation.hasCredit) simulation.push(1);
    simulation.step();
    for (const _ of numbers(3)) simulation.take(simulation.consumers[0]);
    simulation.step(20);
    expect([simulation.consumers[0].lives[0], simulation.hasCredit]).toEqual([numbers(3), false]);
  });

  test("a reader that leaves releases the sender, and the rest counts as dropped", () => {
    const simulation = new Simulation([lossless]);
    const [consumer] = simulation.consumers;
    simulation.step(2);
    while (simulation.hasCredit) simulation.push(1);
    simulation.step();
    simulation.take(consumer);
    consumer.receiver.leave();
    simulation.step();
    expect(simulation.hasCredit).toBe(true);
    simulation.push(1);
    expect(consumer.reader.cursor.counts).toEqual({ sent: 6, settled: 6, delivered: 1 });
  });

  test("a reader whose producer vanished counts what never came", () => {
    const simulation = new Simulation([lossless]);
    const [consumer] = simulation.consumers;
    simulation.push(1);
    simulation.step(3);
    expect(consumer.receiver.abandon(4)).toBe(3);
    simulation.take(consumer);
    expect(consumer.receiver.closed).toBe(true);
    expect(consumer.receiver.counts).toEqual({ sent: 4, settled: 4, delivered: 1 });
  });
});
