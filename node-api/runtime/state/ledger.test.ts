/** Durable senders and receivers, with their real ledgers, through crashes. The daemon and the link are simulated. */
import { setImmediate as turn } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Receiver } from "../../../mesh/edge/receive/receiver.ts";
import { Sender } from "../../../mesh/edge/send/sender.ts";
import { Ledger } from "./ledger.ts";

const settings = { lossy: false, queueSize: 8 };
const envelope = { sentAt: 0, traceparent: "", tracestate: undefined, metadata: undefined };

/** A node's stored entries, and its present attempt. */
class Attempts {
  entries = [];
  epoch = 0;
  #lastSeq = 0;
  /** Appends that are not stored yet. */
  #waiting = [];

  /** Ends the present attempt, whose appends are lost, and restores the next. */
  async next() {
    const epoch = ++this.epoch;
    this.#waiting = [];
    const call = async (name, request) => {
      if (name === "ledgerRead") return this.entries.filter(({ seq }) => seq >= request.from);
      return new Promise((resolve) => epoch === this.epoch && this.#waiting.push({ request, resolve }));
    };
    const setup = { node: { durable: true, restart: {} }, epoch, since: 1, parents: [] };
    const failed = (error) => expect.unreachable(String(error));
    const ledger = await Ledger.open({ call }, setup, { committed() {}, failed, warn: failed });
    const transaction = ledger.transactionOf("");
    transaction.adopt(new Map());
    return transaction;
  }

  store(answered) {
    for (const { request, resolve } of this.#waiting.splice(0)) {
      const seq = ++this.#lastSeq;
      const from = Math.min(request.purgeBefore ?? 0, seq);
      this.entries = [...this.entries.filter((entry) => entry.seq >= from), { ...request, seq }];
      if (answered) resolve(seq);
    }
  }
}

/** A producer that sends the numbers from 0 up, and a consumer that lists in its state what it gets. */
class Pair {
  producer = new Attempts();
  consumer = new Attempts();
  packets = [];

  async restartProducer() {
    const transaction = await this.producer.next();
    const { epoch } = this.producer;
    const sender = new Sender();
    sender.makeDurable((message) => transaction.stage("out", sender, message), transaction.backlog("out"));
    const post = (arrive) => this.packets.push(() => epoch === this.producer.epoch && arrive());
    const route = {
      send: (chunk) => post(() => this.#take(this.in.receiver.onChunk(chunk))),
      probe: (probe) => post(() => this.in.receiver.onProbe(probe)),
    };
    const reader = sender.add(settings, route, transaction.reader("in"));
    transaction.outlets.push({ consumers: [{ key: "in", sender, cursor: reader.cursor }] });
    this.in?.receiver.forgetProbes();
    this.out = { transaction, sender, reader };
  }

  async restartConsumer() {
    const transaction = await this.consumer.next();
    const receiver = new Receiver({ ...settings, durable: true }, this.consumer.epoch, (ack) => {
      const { sender, reader } = this.out;
      if (ack.probe > 0) this.packets.push(() => sender.onAck(reader, ack));
    });
    if (transaction.input("in")) receiver.resume(transaction.input("in"));
    transaction.inlets.push({ streams: [{ receiver, position: "in", lineage: 1 }] });
    this.in = { transaction, receiver };
  }

  send(total) {
    const { transaction, sender, reader } = this.out;
    const next = transaction.state.value.get("next") ?? 0;
    if (next >= total || reader.cursor.holdsBack) return;
    transaction.state.value.set("next", next + 1);
    sender.push(Uint8Array.of(next), envelope);
    transaction.seal();
  }

  deliver() {
    for (const arrive of this.packets.splice(0)) arrive();
  }

  async runSmoothly(total, rounds) {
    for (let round = 0; round < rounds; round++) {
      this.send(total);
      await turn();
      this.producer.store(true);
      this.consumer.store(true);
      this.out.sender.tick();
      this.deliver();
    }
  }

  get seen() {
    return this.in.transaction.state.value.get("seen") ?? [];
  }

  #take(message) {
    if (!message) return;
    this.in.transaction.state.value.set("seen", [...this.seen, message.body[0]]);
    this.in.receiver.settle(message, true);
    this.in.transaction.seal();
  }
}

async function startPair() {
  const pair = new Pair();
  await pair.restartProducer();
  await pair.restartConsumer();
  return pair;
}

const numbers = (count) => Array.from({ length: count }, (_, index) => index);

test("wherever either end crashes, each message has its effect once and in order", async () => {
  const steps = {
    send: (pair) => pair.send(40),
    run: (pair) => pair.runSmoothly(40, 3),
    deliver: (pair) => pair.deliver(),
    lose: (pair) => pair.packets.splice(0),
    "producer crashes": (pair) => pair.restartProducer(),
    "consumer crashes": (pair) => pair.restartConsumer(),
    "producer crashes before the answer": (pair) => pair.producer.store(false) ?? pair.restartProducer(),
    "consumer crashes before the answer": (pair) => pair.consumer.store(false) ?? pair.restartConsumer(),
  };
  const names = fc.constantFrom(...Object.keys(steps), "run", "run", "send");
  const property = fc.asyncProperty(fc.array(names, { maxLength: 60, size: "max" }), async (script) => {
    const pair = await startPair();
    for (const name of script) {
      await steps[name](pair);
      await turn();
    }
    await pair.runSmoothly(40, 120);
    await pair.restartConsumer();
    expect(pair.seen).toEqual(numbers(40));
  });
  await fc.assert(property, { seed: 1, numRuns: 60 });
});

test("short attempts, each of which inherits undelivered messages, do not make a ledger grow", async () => {
  const pair = await startPair();
  for (let attempt = 0; attempt < 12; attempt++) {
    await pair.runSmoothly(255, 15);
    await pair.restartProducer();
    pair.send(255);
    await turn();
  }
  expect(pair.seen.length).toBeGreaterThan(50);
  expect(pair.seen).toEqual(numbers(pair.seen.length));
  expect(pair.producer.entries.length).toBeLessThan(20);
});
