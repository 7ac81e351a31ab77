/**
 * What every binding must do. Each has a program that plays the role named by its first argument, and prints lines:
 *
 * - `relay` sends each input's payload and metadata on `out`, unchanged. It answers a query with its own payload,
 *   or fails it with "nothing asked" if that has no rows. For any other event it prints the type and the id, if
 *   there is one. Last it prints `end`.
 * - `recode` reads each input as an array of the language's Arrow library, and sends that array on `out`.
 * - `count N` sends N messages of 1,000 bytes, each byte the message's number modulo 256, with the metadata
 *   `{ n }`, and prints `sent <n>` after each. With N = 0 it prints nothing until the stop, and then `stopping`.
 * - `tally` adds 1 to its state's `count` for each input, and sends no bytes with the metadata `{ count }`. After
 *   the third it exits with 3, unless the file `$CRASHED` exists, which it makes first.
 * - `keep` gets inputs of 2 MiB of bytes, numbered n from 0, each byte n. It keeps those where n % 10 is 0, as views
 *   and not as copies. For every input it sends 2 MiB of bytes on `out`, filled in place with the input's first byte
 *   plus 1. When the input closes, it prints `kept intact` if every byte of each kept input is still its n, and then
 *   `mapped` if a line of /proc/self/maps matches `r[w-]-p .*headrace-`, which is a private mapping of a segment.
 * - `ask` does what the test of that name expects, in that order.
 *
 * None of them calls `close`. One that loses its daemon prints `lost`, and exits with 1.
 */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseEnv } from "node:util";
import { expect, test } from "vitest";
import { counter, Flow, flow } from "../harness/flows.ts";
import { type Cluster, shared, spawnProcess, startCluster, temporaryFolder } from "../harness/index.ts";
import { directLink } from "./direct-link.ts";

/** `build` makes the program, and returns its command. It is not called unless the toolchain is `available`.
 * `relayRole` names a role that relays inputs over the direct link. */
export function conformance(
  available: boolean,
  build: () => string[] | Promise<string[]>,
  env = {},
  relayRole = "relay",
): void {
  let cluster: Cluster;
  let command: string[];
  shared(async () => {
    if (!available) return;
    command = await build();
    cluster = await startCluster({ machines: { a: [], b: [] }, env });
  }, 900_000);
  const playing = (...role: string[]) => ({
    path: command[0],
    args: [...command.slice(1), ...role],
    on: "b",
  });

  directLink(
    () => cluster,
    () => playing(relayRole),
  );

  test("large, empty and small messages keep their order and metadata, and the close comes last", async () => {
    const values = `
      const large = Uint8Array.from({ length: 9e6 }, (_, n) => n % 251);
      const values = [large, null, new Uint8Array(0), "é", [{ a: 1n, b: ["x", null] }], large.subarray(3), ...Array(500).keys()];
      const metadataOf = (n) => n % 2 ? {} : { n, text: "a\\"\\n\\0é😀", list: [1.5, -2], big: 2n ** 63n - 1n, nested: { yes: true, no: null }, $key: new Date(n), bytes: Uint8Array.of(0, 255) };`;
    const running = await Flow.finish(
      cluster,
      flow({
        source: {
          on: "a",
          outputs: ["out"],
          code: `${values} for (const [n, value] of values.entries()) await node.send("out", value, metadataOf(n));`,
        },
        relay: { ...playing("relay"), inputs: { in: "source/out" }, outputs: ["out"] },
        sink: {
          on: "b",
          inputs: { in: "relay/out" },
          before: 'import { deepStrictEqual } from "node:assert";',
          code: `${values} let n = 0;
            for await (const event of node) {
              if (event.type !== "input") say([event.type, n]);
              else deepStrictEqual([event.value, event.metadata], [values[n], metadataOf(n++)]);
            }`,
        },
      }),
    );
    expect(await running.said("sink")).toEqual([["input-closed", 506]]);
    expect(await running.lines("relay")).toEqual(["input-closed in", "end"]);
  });

  test("Arrow arrays are read and written by the language's own means", async () => {
    const running = await Flow.finish(
      cluster,
      flow({
        recode: { ...playing("recode"), inputs: { in: "ends/out" }, outputs: ["out"] },
        ends: {
          on: "b",
          inputs: { in: "recode/out" },
          outputs: ["out"],
          before: `import { deepStrictEqual } from "node:assert";
            import { Dictionary, Int32, Utf8, vectorFromArray } from "apache-arrow";`,
          code: `
            const values = [
              Float32Array.of(1.5, -2), new Int16Array(0), ["a", null, "é"], [true, null, false], [[1, 2], [], null],
              [{ x: 1n, y: "a" }, null, { x: null, y: "b" }], [new Date(5)],
              vectorFromArray(["p", "q", "p"], new Dictionary(new Utf8(), new Int32())),
            ];
            for (const value of values) {
              await node.send("out", value);
              const { table } = await node.next();
              const plain = (list) => JSON.stringify([...list], (_, part) => typeof part === "bigint" ? part + "n" : part);
              deepStrictEqual(plain(table.getChildAt(0)), plain([...value].map((item) => item instanceof Date ? +item : item)));
              say(String(table.schema.fields[0].type));
            }`,
        },
      }),
    );
    expect(await running.said("ends")).toEqual([
      "Float32",
      "Int16",
      "Utf8",
      "Bool",
      "List<Float64>",
      "Struct<{x:Int64, y:Utf8}>",
      "Timestamp<MILLISECOND, UTC>",
      "Dictionary<Int32, Utf8>",
    ]);
  });

  test.runIf(process.platform === "linux")(
    "large messages are mapped, stay intact while they are kept, and are filled in place",
    async () => {
      const running = await Flow.finish(
        cluster,
        flow({
          keep: { ...playing("keep"), inputs: { in: "ends/out" }, outputs: ["out"] },
          ends: {
            on: "b",
            inputs: { in: "keep/out" },
            outputs: ["out"],
            before: 'import { readFileSync } from "node:fs";',
            code: `
              for (let n = 0; n < 40; n++) {
                await node.send("out", Buffer.alloc(2 << 20, n));
                const { value } = await node.next();
                if (!Buffer.alloc(2 << 20, n + 1).equals(value)) throw new Error("wrong message " + n);
                if (n === 39) say([value.length, /rw-p .*headrace-/.test(readFileSync("/proc/self/maps", "utf8"))]);
              }`,
          },
        }),
      );
      expect(await running.lines("keep")).toEqual(["kept intact", "mapped"]);
      expect(await running.said("ends")).toEqual([[2 << 20, true]]);
    },
  );

  test("a slow consumer holds a sender back, and gets all although the sender exits without closing", async () => {
    const gate = join(temporaryFolder(), "open");
    const running = await Flow.start(
      cluster,
      flow({
        count: { ...playing("count", "200"), outputs: ["out"] },
        slow: {
          on: "a",
          inputs: { in: { source: "count/out", queue_size: 4, queue_policy: "backpressure" } },
          before: 'import { existsSync } from "node:fs";',
          code: `
            while (!existsSync(${JSON.stringify(gate)})) await sleep(10);
            let n = 0;
            for await (const { type, value, metadata } of node) {
              if (type !== "input") continue;
              if (metadata.n !== n || value.length !== 1000 || value[999] !== n % 256) throw new Error("wrong message " + n);
              n++;
            }
            say(n);`,
        },
      }),
    );
    await expect.poll(async () => (await running.status()).edges[0]?.sent).toBe(5);
    await expect.poll(() => running.lines("count")).toEqual([0, 1, 2, 3, 4].map((n) => `sent ${n}`));
    writeFileSync(gate, "");
    expect(await running.ended()).toMatchObject({
      state: "finished",
      edges: [{ delivered: 200, dropped: 0 }],
    });
    expect(await running.said("slow")).toEqual([200]);
  });

  test("the stop reaches a source, and follows the last message", async () => {
    const running = await Flow.start(
      cluster,
      flow({
        count: { ...playing("count", "0"), outputs: ["out"] },
        relay: {
          ...playing("relay"),
          inputs: { in: { source: "count/out", queue_size: 16, queue_policy: "backpressure" } },
          outputs: ["out"],
        },
      }),
    );
    await expect.poll(async () => (await running.status()).edges[0]?.delivered).toBeGreaterThan(0);
    const { state, nodes, edges } = await running.stop("--grace", "30s");
    expect([state, ...nodes.map((node) => node.state)]).toEqual(["stopped", "stopped", "stopped"]);
    expect(edges[0]).toMatchObject({ delivered: edges[0]?.sent, dropped: 0 });
    expect(await running.lines("count")).toEqual(["stopping"]);
    expect(await running.lines("relay")).toEqual(["input-closed in", "stop", "end"]);
  });

  test("a durable node is restarted with its state, and each message has its effect once", async () => {
    const running = await Flow.finish(
      cluster,
      flow(
        {
          source: { ...counter(6), on: "a" },
          tally: {
            ...playing("tally"),
            env: { CRASHED: join(temporaryFolder(), "crashed") },
            inputs: { in: "source/out" },
            outputs: ["out"],
          },
          sink: {
            on: "a",
            inputs: { in: "tally/out" },
            code: 'for await (const event of node) if (event.type === "input") say(event.metadata.count);',
          },
        },
        { durable: true },
      ),
    );
    expect(await running.said("sink")).toEqual([1, 2, 3, 4, 5, 6]);
    expect((await running.status()).nodes.find(({ id }) => id === "tally")?.restarts).toBe(1);
  });

  test("ask: who it is, a timeout, a refusal, queries, the store and the log", async () => {
    const running = await Flow.finish(
      cluster,
      flow({
        ask: { ...playing("ask"), params: { answer: 42 }, queries: { echo: "relay/echo" } },
        relay: { ...playing("relay"), queryables: ["echo"] },
      }),
    );
    expect(await running.lines("ask")).toEqual([
      // Its id, machine, replica and replicas, and its params as compact JSON.
      'ask b 0 1 {"answer":42}',
      // It waits 50 ms for an event.
      "timeout",
      // It sends on "nowhere", and prints the error's message.
      expect.stringMatching(/^refused Node "ask" has no output "nowhere"\./),
      // It asks "echo" with the bytes of "ping", and then with no bytes.
      "reply ping",
      'refused Query "echo" failed in node "relay": nothing asked',
      // It gets "k", sets it to the bytes of "v", sets it again if absent, gets it, and lists the keys.
      "absent",
      "conflict",
      "stored v",
      "keys k",
      // It watches "k" as "watcher", takes an event, deletes "k", takes another, and logs a warning.
      "changed watcher k v",
      "changed watcher k",
    ]);
    expect(await running.lines("ask", "log")).toEqual(["careful"]);
  });

  test("a node that was started by hand hears that its daemon has died", async () => {
    const daemon = await cluster.addDaemon("c");
    const running = await Flow.start(
      cluster,
      flow({
        hand: { path: "dynamic", on: "c", inputs: { tick: "headrace/timer/millis/20" }, outputs: ["out"] },
      }),
    );
    const ticket = await cluster.cli(["ticket", "hand", "--dataflow", running.name]);
    // Bare words, since `env $(headrace ticket NODE)` removes no quotes.
    expect(ticket.stdout).toMatch(/^HEADRACE_SOCKET=[^\s"']+\nHEADRACE_SECRET=\w+\n$/);
    const variables = parseEnv(ticket.stdout);
    const node = spawnProcess([...command, "relay"], { env: { ...env, ...variables } });
    await expect
      .poll(async () => (await running.status()).nodes[0])
      .toMatchObject({ state: "running", pid: node.pid });
    await daemon.stop("SIGKILL");
    expect(await node.exited).toMatchObject({ code: 1, stdout: "lost\n" });
  });
}
