import { expect, test } from "vitest";
import { samplerFor } from "./sampler.ts";
import { tracingMistakes } from "./variables.ts";

const [LOW, HIGH] = ["0".repeat(32), "f".repeat(32)];

function recorded(count: number, everyMs: number): number {
  const sample = samplerFor({});
  return Array.from({ length: count }, (_, index) => sample(LOW, undefined, index * everyMs)).filter(Boolean)
    .length;
}

test("by default a slow stream is recorded in full, and a fast one at 100 a second after a burst", () => {
  expect(recorded(5000, 10)).toBe(5000);
  expect(recorded(100_050, 0.1)).toBe(1200);
});

test("on a cycle, each hop counts towards that rate", () => {
  const sample = samplerFor({});
  let [sampled, hops] = [false, 0];
  for (let ms = 0; ms < 100_000; ms++) {
    sampled = sample(LOW, ms % 32 === 0 ? undefined : sampled, ms, true);
    if (sampled) hops++;
  }
  expect(hops).toBeGreaterThan(10_000);
  expect(hops).toBeLessThan(10_300);
});

test.each([
  [undefined, [true, true, true, false]],
  ["always_on", [true, true, true, true]],
  [" ALWAYS_OFF ", [false, false, false, false]],
  ["parentbased_always_off", [false, false, true, false]],
  ["traceidratio", [true, false, false, true]],
  ["parentbased_traceidratio", [true, false, true, false]],
])("the sampler %s decides by id and parent", (name, expected) => {
  const sample = samplerFor({ OTEL_TRACES_SAMPLER: name, OTEL_TRACES_SAMPLER_ARG: "0.5" });
  expect([
    sample(LOW, undefined, 0),
    sample(HIGH, undefined, 0),
    sample(HIGH, true, 0),
    sample(LOW, false, 0),
  ]).toEqual(expected);
  expect(tracingMistakes(name ? { OTEL_TRACES_SAMPLER: name } : {})).toEqual([]);
});

test("a share or an exporter that makes no sense is reported", () => {
  const env = {
    OTEL_TRACES_SAMPLER: "traceidratio",
    OTEL_TRACES_SAMPLER_ARG: "10%",
    OTEL_TRACES_EXPORTER: "jaeger",
  };
  expect(tracingMistakes(env)).toEqual([
    expect.stringContaining('"jaeger"'),
    expect.stringContaining('"10%"'),
  ]);
});

test("an endpoint needs its scheme, but for gRPC", () => {
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: "localhost:4318" };
  expect(tracingMistakes(env)).toEqual([expect.stringContaining("must begin with http://")]);
  expect(tracingMistakes({ ...env, OTEL_EXPORTER_OTLP_PROTOCOL: "grpc" })).toEqual([]);
  expect(tracingMistakes({ OTEL_EXPORTER_OTLP_ENDPOINT: "http://localhost:4318" })).toEqual([]);
});
