/** What is measured, against what, and the target for the ratio of the two. */

import { sample, workloadCases } from "./comparison/cases.ts";
import type { Case } from "./harness/case.ts";
import { bareJetStream, headrace, withCollector } from "./harness/run-once.ts";
import { operatorChain } from "./scenarios/chain.ts";
import { codecCost } from "./scenarios/codec.ts";
import { failover } from "./scenarios/failover.ts";
import {
  emptyMemory,
  emptyStart,
  hopCost,
  idleLoad,
  idleMemory,
  runStart,
  soak,
} from "./scenarios/growth.ts";
import { linkCases } from "./scenarios/links.ts";
import { bareLoop, modelNode, rayServe } from "./scenarios/model/model.ts";
import { imageRate } from "./scenarios/ros2/images.ts";
import { holdMany, placeMany } from "./scenarios/size.ts";
import { taskCost } from "./scenarios/tasks.ts";

/** For a target that is a figure rather than a ratio. */
const budget = (figure: number): Case["baseline"] => ({ name: "budget", measure: async () => figure });

const FEWER = { BENCH_MESSAGES: "150000" };

function versus(
  name: string,
  unit: string,
  ours: Pick<Case, "measure">,
  baseline: Case["baseline"],
  target: Case["target"],
): Case {
  return { name, unit, measure: ours.measure, baseline, target };
}

let soaked: ReturnType<typeof soak> | undefined;
const soakedMemory = async (when: "early" | "late"): Promise<number> => {
  soaked ??= soak();
  return (await soaked)[when];
};

const RATE = "messages/s";

export const cases: Case[] = [
  ...workloadCases,
  versus(
    "direct: `run` of three nodes, to the first message",
    "ms",
    { measure: runStart },
    { name: "empty Node", measure: emptyStart },
    { atMost: 15 },
  ),
  versus(
    "direct: an idle dataflow of three nodes, all processes",
    "% of a core",
    { measure: idleLoad },
    budget(1),
    { atMost: 1 },
  ),
  versus(
    "idle: the memory of a TypeScript node",
    "MB",
    { measure: idleMemory },
    { name: "empty Node", measure: emptyMemory },
    { atMost: 1.6 },
  ),
  versus(
    "growth: each of 3,000,000 messages",
    "µs",
    { measure: () => hopCost(2, 3e6) },
    { name: "of 300,000", measure: () => hopCost(2, 3e5) },
    { atMost: 1.2 },
  ),
  versus(
    "growth: each hop in a chain of 30 nodes",
    "µs",
    { measure: () => hopCost(30, 2e5) },
    { name: "of 3", measure: () => hopCost(3, 2e5) },
    { atMost: 1.2 },
  ),
  {
    name: "soak: the memory of all processes, in the tenth minute",
    unit: "MB",
    measure: () => soakedMemory("late"),
    baseline: { name: "in the third", measure: () => soakedMemory("early") },
    target: { atMost: 1.05 },
  },
  ...(
    [
      ["rate", "a bare Python loop", bareLoop, { atLeast: 0.9 }],
      ["rate", "unbatched", () => modelNode("rate", false), { atLeast: 3 }],
      ["rate", "Ray Serve", () => rayServe("rate"), { atLeast: 1 }],
      ["p50", "unbatched, and 1 ms more", async () => (await modelNode("p50", false)) + 1, { atMost: 1 }],
      ["p50", "Ray Serve", () => rayServe("p50"), { atMost: 1 }],
    ] as const
  ).map(([figure, name, measure, target]) =>
    versus(
      `model: a text encoder in batches of 32, ${figure === "rate" ? "rate" : "p50 of a lone text"}`,
      figure === "rate" ? "texts/s" : "ms",
      { measure: () => modelNode(figure, true) },
      { name, measure },
      target,
    ),
  ),
  ...(["64 B", "a record"] as const).map((message) =>
    versus(
      `codec: ${message}, encoded and decoded`,
      "µs",
      { measure: () => codecCost(message, "ours") },
      { name: "apache-arrow", measure: () => codecCost(message, "library") },
      { atMost: 0.1 },
    ),
  ),
  ...(["chain", "fan"] as const).flatMap((shape) =>
    [10_000, 100_000].map((size) =>
      versus(
        `tasks: each of ${size.toLocaleString("en")} in a ${shape}`,
        "µs",
        { measure: () => taskCost(shape, size) },
        { name: `of ${(size / 10).toLocaleString("en")}`, measure: () => taskCost(shape, size / 10) },
        { atMost: 1.5 },
      ),
    ),
  ),
  ...(["count", "send"] as const).map((end) =>
    versus(
      `ROS 2: 640x480 images, ${end === "count" ? "from rclpy to a node" : "from a node to rclpy"}`,
      RATE,
      { measure: () => imageRate(end) },
      { name: "rclpy to rclpy", measure: () => imageRate() },
      { atLeast: 0.5 },
    ),
  ),
  {
    name: "tracing: 64 B messages, exported at the default sampling",
    unit: "messages/s",
    measure: () => withCollector((env) => headrace("dataflows/throughput.yml", env)),
    baseline: {
      name: "tracing off",
      measure: () => headrace("dataflows/throughput.yml", { OTEL_SDK_DISABLED: "true" }),
    },
    target: { atLeast: 0.95 },
  },
  {
    name: "records: four fields through a source, a vertex and a sink, in three processes",
    unit: "a second",
    measure: () => headrace("dataflows/records.yml"),
    baseline: { ...sample("Moleculer, records", 64, "rate"), name: "Moleculer, one hop" },
    target: { atLeast: 10 },
  },
  {
    name: "operators: 1,000 in one process, from its launch to the first record through all",
    unit: "s",
    measure: () => operatorChain("seconds"),
    baseline: budget(3),
    target: { atMost: 1 },
  },
  {
    name: "operators: the peak memory of that process",
    unit: "MB",
    measure: () => operatorChain("megabytes"),
    baseline: budget(300),
    target: { atMost: 1 },
  },
  {
    name: "durable: single 64 B messages between two durable nodes",
    unit: "messages/s",
    measure: () => headrace("dataflows/durable.yml", FEWER),
    baseline: { name: "bare JetStream, pipelined", measure: () => bareJetStream(FEWER) },
    target: { atLeast: 0.5 },
  },
  {
    name: "failover: from SIGKILL of a machine to the first message handled elsewhere",
    unit: "s",
    measure: failover,
    baseline: budget(6),
    target: { atMost: 1 },
  },
  {
    name: "size: placing 2,000 nodes on 200 simulated machines",
    unit: "s",
    measure: placeMany,
    baseline: budget(1),
    target: { atMost: 1 },
  },
  {
    name: "size: the longest wait for a heartbeat's answer, with 200 simulated daemons",
    unit: "s",
    measure: holdMany,
    baseline: { name: "the machine timeout", measure: async () => 3 },
    target: { atMost: 0.5 },
  },
  ...linkCases,
];
