/** The part of the conformance suite that concerns the direct link. It uses the role `relay`. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { Flow, flow } from "../harness/flows.ts";
import { type Cluster, temporaryFolder } from "../harness/index.ts";
import { spansOf } from "./spans.ts";

/** Message `n` is all `n`. Most are small, and some go in a segment. */
const MESSAGE = "Buffer.alloc(n % 97 === 96 ? 300_000 : n % 13 === 12 ? 20_000 : 64, n)";
const FILES = 'import { existsSync, writeFileSync } from "node:fs";';

/** Sends in bursts, with pauses in which its readers catch up, until the file exists. */
const bursts = (finish: string) => ({
  on: "b",
  outputs: ["out"],
  before: FILES,
  code: `
    let n = 0;
    for (let burst = 0; !existsSync(${JSON.stringify(finish)}); burst++) {
      for (const end = n + (burst % 40 === 39 ? 1500 : 5); n < end; n++) await node.send("out", ${MESSAGE}, { n });
      await sleep(burst % 40 === 39 ? 250 : 3);
    }
    say(n);`,
});

/** Fails unless each message is whole and newer than the last. It says how many it got, and the last one's number. */
const rising = (source: string) => ({
  on: "b",
  inputs: { in: source },
  code: `
    let [count, last] = [0, -1];
    for await (const { type, value, metadata, error } of node) {
      if (type === "error") throw error;
      if (type !== "input") continue;
      const { n } = metadata;
      if (n <= last || !${MESSAGE}.equals(value)) throw new Error("message " + n + " after " + last + " is wrong");
      [count, last] = [count + 1, n];
    }
    say([count, last]);`,
});

/** `relay` is a node on machine `b` that plays that role. */
export function directLink(cluster: () => Cluster, relay: () => object): void {
  const relaying = (source: string | object) => ({ ...relay(), inputs: { in: source }, outputs: ["out"] });

  test("messages pass from program to program while their daemon, and so their proxies, stand still", async () => {
    const progress = join(temporaryFolder(), "progress");
    writeFileSync(progress, "");
    const running = await Flow.start(
      cluster(),
      flow({
        first: relaying("ends/out"),
        second: relaying("first/out"),
        ends: {
          on: "b",
          inputs: { in: "second/out" },
          outputs: ["out"],
          before: 'import { appendFileSync } from "node:fs";',
          code: `
            for (let n = 0; !node.signal.aborted; n++) {
              await node.send("out", n);
              const { type, value } = await node.next();
              if (type !== "input") break;
              if (value !== n) throw new Error("got " + value + " in place of " + n);
              appendFileSync(${JSON.stringify(progress)}, ".");
              await sleep(5);
            }`,
        },
      }),
    );
    const rounds = () => readFileSync(progress).length;
    const roundsWithoutDaemon = async () => {
      cluster().daemons.b.kill("SIGSTOP");
      const before = rounds();
      await sleep(300);
      const made = rounds() - before;
      cluster().daemons.b.kill("SIGCONT");
      return made;
    };
    await expect.poll(rounds).toBeGreaterThan(0);
    await expect.poll(roundsWithoutDaemon, { interval: 700 }).toBeGreaterThan(5);
    const { edges } = await running.stop("--grace", "30s");
    for (const { delivered } of edges) expect(delivered).toBeGreaterThanOrEqual(rounds());
  });

  test("order and counts hold through bursts, pauses of the programs, a restart and a move", async () => {
    const finish = join(temporaryFolder(), "finish");
    const running = await Flow.start(
      cluster(),
      flow({
        source: bursts(finish),
        first: relaying("source/out"),
        second: relaying("first/out"),
        lossy: relaying({ source: "first/out", queue_size: 2 }),
        all: rising("second/out"),
        newest: rising("lossy/out"),
      }),
    );
    const flows = async () => {
      const delivered = async () =>
        (await running.status()).edges.find(({ to }) => to === "all/in").delivered;
      await expect.poll(delivered).toBeGreaterThan((await delivered()) + 20);
    };
    for (const id of ["second", "lossy", "first"]) {
      await flows();
      const { pid } = (await running.status()).nodes.find((node) => node.id === id);
      process.kill(pid, "SIGSTOP");
      await sleep(400);
      process.kill(pid, "SIGCONT");
    }
    for (const [command, ...args] of [
      ["restart", "first"],
      ["move", "second", "a"],
      ["move", "second", "b"],
    ]) {
      await flows();
      expect(await cluster().cli([command, running.name, ...args])).toMatchObject({ code: 0 });
    }
    await flows();
    writeFileSync(finish, "");

    const { state, error, edges } = await running.ended();
    expect([state, error]).toEqual(["finished", null]);
    const [sent] = await running.said("source");
    expect(await running.said("all")).toEqual([[sent, sent - 1]]);
    const [[kept, last]] = await running.said("newest");
    expect([kept < sent, last]).toEqual([true, sent - 1]);
    expect(Object.fromEntries(edges.map(({ to, delivered, dropped }) => [to, [delivered, dropped]]))).toEqual(
      {
        "first/in": [sent, 0],
        "second/in": [sent, 0],
        "all/in": [sent, 0],
        "lossy/in": [kept, sent - kept],
        "newest/in": [kept, 0],
      },
    );
  });

  test("a trace and a journey go through the programs whole", async () => {
    const running = await Flow.finish(
      cluster(),
      flow({
        source: {
          on: "b",
          outputs: ["out"],
          code: `for (let n = 0; n < 30; n++) await node.send("out", ${MESSAGE}, { n }), await sleep(20);`,
        },
        first: relaying("source/out"),
        second: relaying("first/out"),
        sink: rising("second/out"),
      }),
    );
    const above = (span) => (span ? [...above(span.parent), span.name.split(" ")[0]] : []);
    const spans = await spansOf(cluster(), running);
    const hop = ["send", "deliver", "process"];
    const ends = spans.filter(({ node, name }) => node === "sink" && name.startsWith("process"));
    expect(ends.map(above)).toEqual(Array(30).fill([...hop, ...hop, ...hop]));
    for (const { start, parent } of spans) expect(start).toBeGreaterThanOrEqual((parent?.start ?? 0) - 1);

    const [path, ...others] = (await cluster().client.latency(running.name)).paths;
    expect([path.from, path.count, others]).toEqual(["source", 30, []]);
    expect(path.hops.map(({ to }) => to)).toEqual(["first/in", "second/in", "sink/in"]);
    // A journey begins when its first message leaves, which on a busy host may be well after the call of `send`.
    const leftAt = ({ traceId }) =>
      spans.find((span) => span.traceId === traceId && span.name === "deliver source/out").start;
    const wholes = ends.map((end) => end.end - leftAt(end));
    expect(Math.abs(path.maxMs - Math.max(...wholes))).toBeLessThan(1);
  });
}
