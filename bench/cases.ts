/** What is measured, against what, and the target for the ratio of the two. */
import { bareNats, headrace, withCollector } from "./contenders.ts";

export interface Case {
  name: string;
  unit: string;
  measure(): Promise<number>;
  baseline: { name: string; measure(): Promise<number> };
  target: { atMost: number } | { atLeast: number };
}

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
];
