/**
 * The durable pipeline under test, which checks its own results: source, three replicas of tally, which takes
 * batches, a relay with concurrent calls, and sink.
 *
 * Besides its count for the key, tally sends a random token and the one that it sent before. So a message that is
 * handled twice shows even if the numbers come out the same. It also keeps its recent tokens under a checksum, so
 * that a stray write by an earlier attempt shows at the next restore, before later messages have covered it up.
 */
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { flow, operatorFile } from "../harness/flows.ts";
import { temporaryFolder } from "../harness/index.ts";

export const KEYS = 24;
const SLOTS = KEYS * 512;

export class Pipeline {
  readonly file: string;
  /** The nodes report through files, which no fault touches. */
  readonly #folder = temporaryFolder();

  constructor() {
    const common = {
      before: `
        import { appendFileSync, existsSync, renameSync, writeFileSync } from "node:fs";
        const file = (name) => ${JSON.stringify(this.#folder)} + "/" + name;
        const complain = (text) => appendFileSync(file("violations"), node.id + ": " + text + "\\n");
        const ways = new Map();
        const noteWay = ({ delivery: { origin } }) => {
          const way = origin.link ? "direct" : "nats";
          if (ways.get(origin) !== way) appendFileSync(file("ways"), [node.id, node.replica, origin.replica].join() + " " + way + "\\n");
          ways.set(origin, way);
        };
        const report = (name, value) => {
          writeFileSync(file(process.pid), JSON.stringify(value));
          renameSync(file(process.pid), file(name));
        };`,
      max_tries: 0,
      restart_delay: "20ms",
      max_restart_delay: "200ms",
    };
    const source = `
      let n = node.state.get("next") ?? 0;
      for (; !node.signal.aborted && !existsSync(file("finish")); n++) {
        node.state.set("next", n + 1);
        await node.send("out", { key: n % ${KEYS}, n, at: Date.now() });
        if (n % 8 === 0) await sleep(10);
      }
      report("sent", n);`;
    const tally = `
      let restored = 0;
      for (let slot = 0; slot < ${SLOTS}; slot++) restored ^= node.state.get("slot " + slot) ?? 0;
      if (restored !== (node.state.get("checksum") ?? 0)) complain("its restored state is a mixture of two attempts");
      const onEvent = ({ type, error }) => type === "error" && /Messages lost/.test(error.message) && complain(error.message);
      for await (const batch of node.batches({ size: 16, onEvent })) for (const event of batch) {
        const { value } = event;
        noteWay(event);
        const before = node.state.get(value.key) ?? { count: 0, token: 0 };
        const after = { count: before.count + 1, token: Math.floor(Math.random() * 2 ** 30) };
        const slot = "slot " + (value.n % ${SLOTS});
        node.state.set("checksum", node.state.get("checksum") ^ node.state.get(slot) ^ after.token);
        node.state.set(slot, after.token);
        node.state.set(value.key, after);
        await node.send("out", { ...value, ...after, previous: before.token });
      }`;
    const relay = operatorFile(`vertex({
      concurrency: 16,
      init: () => new Map(),
      async process(record, { state }) {
        const relayed = (state.get(record.key) ?? 0) + 1;
        await sleep(Math.random() * 2);
        state.set(record.key, relayed);
        return { ...record, relayed };
      },
    })`);
    const sink = `
      const times = Array(${KEYS}).fill(0);
      setInterval(() => report("reached", Math.min(...times)), 100).unref();
      for await (const event of node) {
        const { type, value, error } = event;
        if (type === "error" && /Messages lost/.test(error.message)) complain(error.message);
        if (type !== "input") continue;
        noteWay(event);
        // A vertex sends its records in an array, and here that has one.
        const [{ key, n, at, count, token, previous, relayed }, ...more] = value;
        if (more.length > 0) complain("message " + n + " shares a message with others");
        const known = node.state.get(key) ?? { count: 0, token: 0 };
        const due = known.count * ${KEYS} + key;
        if (n !== due) complain("key " + key + " got message " + n + " in place of " + due);
        else if (count !== known.count + 1) complain("message " + n + " was counted as " + count + ", not " + (known.count + 1));
        else if (relayed !== count) complain("message " + n + " was relayed as " + relayed + ", not " + count);
        else if (previous !== known.token) complain("message " + n + " follows a state that was never sent");
        node.state.set(key, { count: known.count + 1, token });
        times[key] = at;
      }
      report("counts", times.map((_, key) => node.state.get(key)?.count));`;
    this.file = flow(
      {
        // It waits for its machine, while the others move. That also keeps them from all ending up on one.
        source: { ...common, on: "a", code: source, outputs: ["out"] },
        tally: {
          ...common,
          code: tally,
          replicas: 3,
          inputs: { in: { source: "source/out", partition_by: "key" } },
          outputs: ["out"],
        },
        relay: {
          ...common,
          path: "relay.ts",
          inputs: { in: { source: "tally/out", partition_by: "key" } },
          outputs: ["out"],
        },
        sink: { ...common, code: sink, inputs: { in: "relay/out" } },
      },
      { durable: true },
      { "relay.ts": relay },
    );
  }

  get violations(): string[] {
    return this.#read("violations")?.trim().split("\n") ?? [];
  }

  /** For every key, the sink has had a message that was made at this time or later. */
  get reached(): number {
    return Number(this.#read("reached") ?? 0);
  }

  /** What the source sent in all, and the sink's count for each key. */
  get totals(): { sent: number; counts: number[] } {
    return { sent: Number(this.#read("sent")), counts: JSON.parse(this.#read("counts") ?? "[]") };
  }

  /** The transports that the streams into tally and the sink have used, and how often one has changed between them. */
  get transports(): { used: string[]; changes: number } {
    const notes = (this.#read("ways")?.trim().split("\n") ?? []).map((line) => line.split(" "));
    const last = new Map<string, string>();
    let changes = 0;
    for (const [stream, way] of notes) {
      if ((last.get(stream) ?? way) !== way) changes++;
      last.set(stream, way);
    }
    return { used: [...new Set(notes.map(([, way]) => way))].sort(), changes };
  }

  /** Has the source end. */
  finish(): void {
    writeFileSync(join(this.#folder, "finish"), "");
  }

  #read(name: string): string | undefined {
    const file = join(this.#folder, name);
    return existsSync(file) ? readFileSync(file, "utf8") : undefined;
  }
}
