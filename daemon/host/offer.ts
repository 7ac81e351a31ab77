/** What a daemon tells placement about its machine: what it has detected, under what its flags say. */
import type { Resources } from "../../graph/graph.ts";
import { GPU_LABELS, type Machine } from "../../mesh/protocol/machine.ts";
import { detectCapacity } from "./capacity.ts";
import { detectGpus, type InstalledGpu } from "./gpus.ts";

const GiB = 2 ** 30;

export interface Overrides {
  labels: Record<string, string>;
  /** Overrides what is detected. */
  capacity?: Partial<Resources>;
  /** Overrides the bytes of memory that are detected on every GPU, or on each. */
  gpuMemory?: number | number[];
}

export async function detectOffer(
  overrides: Overrides,
  env = process.env,
): Promise<Pick<Machine, "labels" | "capacity" | "gpuMemory">> {
  const installed = await detectGpus(env);
  const given = Object.entries(overrides.capacity ?? {}).filter(([, value]) => value !== undefined);
  const capacity = { ...(await detectCapacity()), gpus: installed.length, ...Object.fromEntries(given) };
  const { gpuMemory } = overrides;
  const gpus = Array.from({ length: capacity.gpus }, (_, index) => ({
    model: installed[index]?.model ?? "",
    memory: (Array.isArray(gpuMemory) ? gpuMemory[index] : gpuMemory) ?? installed[index]?.memory ?? 0,
  }));
  return {
    labels: { ...labelsOf(gpus), ...overrides.labels },
    capacity,
    gpuMemory: gpus.map(({ memory }) => memory),
  };
}

/** A label is offered only if it is true of every GPU, since a node that asks for it may be given any of them. */
function labelsOf(gpus: InstalledGpu[]): Record<string, string> {
  const values = {
    [GPU_LABELS.model]: gpus.map(({ model }) => model),
    [GPU_LABELS.memory]: gpus.map(({ memory }) => (memory >= GiB ? `${Math.round(memory / GiB)}GiB` : "")),
  };
  return Object.fromEntries(
    Object.entries(values).flatMap(([key, [first, ...rest]]) =>
      first && rest.every((value) => value === first) ? [[key, first]] : [],
    ),
  );
}
