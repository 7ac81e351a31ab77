/** What is measured, against what, and the target for the ratio of the two. */

import { operatorChain } from "./chain.ts";
import { bareNats, headrace, withCollector } from "./contenders.ts";
import { failover } from "./failover.ts";
import { holdMany, placeMany } from "./size.ts";

export interface Case {
  name: string;
  unit: string;
  measure(): Promise<number>;
  baseline: { name: string; measure(): Promise<number> };
  target: { atMost: number } | { atLeast: number };
}

/** For a target that is a figure rather than a ratio. */
const budget = (figure: number): Case["baseline"] => ({ name: "budget", measure: async () => figure });

const FEWER = { BENCH_MESSAGES: "150000" };

export const cases: Case[] = [
  {
    name: "latency: 64 B within a machine, median",
    unit: "µs",
    measure: () => headrace("latency.yml"),
    baseline: { name: "bare nats", measure: () => bareNats("echo", "ping") },
    target: { atMost: 1.4 },
  },
  {
    name: "throughput: 64 B within a machine, lossless",
    unit: "messages/s",
    measure: () => headrace("throughput.yml"),
    baseline: { name: "bare nats", measure: () => bareNats("drain", "flood") },
    target: { atLeast: 0.7 },
  },
  {
    name: "tracing: the same, exported at the default sampling",
    unit: "messages/s",
    measure: () => withCollector((env) => headrace("throughput.yml", env)),
    baseline: {
      name: "tracing off",
      measure: () => headrace("throughput.yml", { OTEL_SDK_DISABLED: "true" }),
    },
    target: { atLeast: 0.9 },
  },
  {
    name: "records: four fields through a source, a vertex and a sink, in three processes",
    unit: "a second",
    measure: () => headrace("records.yml"),
    baseline: { name: "bare nats, one hop", measure: () => bareNats("drain", "flood") },
    target: { atLeast: 4 },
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
    measure: () => headrace("durable.yml", FEWER),
    baseline: { name: "bare JetStream, pipelined", measure: () => bareNats("store", "persist", FEWER) },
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
];
