/** The fault suite. CHAOS_FAULTS and CHAOS_SEED choose the run; see docs/internals/fault-testing.md. */
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { Flow } from "../harness/flows.ts";
import { needsNamespaces } from "../harness/network.ts";
import { KEYS, Pipeline } from "./pipeline.ts";
import { KINDS, type Kind, schedule } from "./schedule.ts";
import { TestCluster } from "./test-cluster.ts";

needsNamespaces();

const seed = wholeNumber("CHAOS_SEED", 1);
const wanted = wholeNumber("CHAOS_FAULTS", 12);
const RECOVERY_LIMIT_MS = 60_000;
/** Five ledgers, each compacted after 2 MiB, and the stream's blocks of 8 MiB that they share. */
const MAX_STORED_BYTES = 32 * 2 ** 20;

function wholeNumber(variable: string, otherwise: number): number {
  const text = process.env[variable] ?? String(otherwise);
  if (!/^\d{1,9}$/.test(text)) throw new Error(`${variable} must be a whole number, not "${text}".`);
  return Number(text);
}

const print = (line: string) => process.env.CHAOS_FAULTS && process.stdout.write(`${line}\n`);

function bytesIn(folder: string): number {
  const sizeOf = (name: string) => statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0;
  return readdirSync(folder, { recursive: true, encoding: "utf8" }).reduce(
    (sum, name) => sum + sizeOf(name),
    0,
  );
}

/** Waits until new messages of every key have gone all the way. Returns how long that took. */
async function recovery(cluster: TestCluster, pipeline: Pipeline, running: Flow): Promise<number> {
  const since = Date.now();
  for (;;) {
    expect(pipeline.violations.slice(0, 5)).toEqual([]);
    if (pipeline.reached >= since) return Date.now() - since;
    const died = Object.values(cluster.leaders).some(({ child }) => child.exitCode !== null);
    if (died || Date.now() - since > RECOVERY_LIMIT_MS) break;
    await sleep(50);
  }
  const outputs = Object.entries(cluster.leaders).map(
    ([host, { output }]) => `${host}:\n${output.slice(-1500)}`,
  );
  const { stdout } = await cluster.cluster.cli(["status", running.name]);
  const logs = await cluster.cluster.cli(["logs", running.name]);
  throw new Error(["Nothing flows.", stdout, logs.stdout.slice(-3000), ...outputs].join("\n"));
}

test(`through ${wanted} faults of seed ${seed}, each message has its effect once and in order`, {
  timeout: 120_000 + wanted * 5000,
}, async () => {
  const cluster = await TestCluster.start();
  const pipeline = new Pipeline();
  const running = await Flow.start(cluster.cluster, pipeline.file);
  await recovery(cluster, pipeline, running);

  const inflicted: Kind[] = [];
  const recoveries: number[] = [];
  let storedBytes = 0;
  // A fault that finds no victim does not count, so there are storms to spare.
  for (const storm of schedule(seed, wanted * 2)) {
    if (inflicted.length >= wanted) break;
    const struck = await Promise.all(storm.map((fault) => cluster.inflict(fault)));
    const kinds = storm.filter((_, index) => struck[index]).map(({ kind }) => kind);
    inflicted.push(...kinds);
    recoveries.push(await recovery(cluster, pipeline, running));
    print(`${inflicted.length} faults so far; caught up in ${recoveries.at(-1)} ms.`);
    storedBytes = Math.max(storedBytes, bytesIn(cluster.cluster.dataDirs.coordinator));
  }
  expect(inflicted.length).toBeGreaterThanOrEqual(wanted);

  pipeline.finish();
  const status = await running.ended();
  const { sent, counts } = pipeline.totals;
  expect(pipeline.violations.slice(0, 5)).toEqual([]);
  expect(status).toMatchObject({ state: "finished", error: null });
  expect(counts).toEqual(Array.from({ length: KEYS }, (_, key) => Math.ceil((sent - key) / KEYS)));
  const complete = { sent, delivered: sent, dropped: 0, queued: 0 };
  expect(status.edges).toMatchObject([complete, complete, complete]);
  expect(storedBytes).toBeLessThan(MAX_STORED_BYTES);
  const { used, changes } = pipeline.transports;
  expect(used).toEqual(["direct", "nats"]);
  // It takes a lost machine to move a node, and a short run may have none.
  if (wanted >= 100) expect(changes).toBeGreaterThan(0);

  await expect.poll(() => cluster.nodes).toEqual([]);
  await cluster.killAll();
  await expect.poll(() => cluster.descendants.survivors).toEqual([]);

  const restarts = status.nodes.reduce((sum, node) => sum + node.restarts, 0);
  recoveries.sort((a, b) => a - b);
  print(`\nSeed ${seed}: ${inflicted.length} faults in ${recoveries.length} storms.`);
  for (const kind of KINDS)
    print(`${String(inflicted.filter((one) => one === kind).length).padStart(4)}  ${kind}`);
  print(
    `${sent} messages, each once and in order. ${restarts} restarts. None of ${cluster.descendants.size} processes is left.`,
  );
  print(
    `Caught up after a storm in ${recoveries[recoveries.length >> 1]} ms (median), ${recoveries.at(-1)} ms at worst.`,
  );
  print(`Streams changed between a direct link and NATS ${changes} times.`);
  print(`The hub stored at most ${(storedBytes / 2 ** 20).toFixed(1)} MiB.`);
});
