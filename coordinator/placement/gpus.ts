/** How replicas share a machine's GPUs: what each takes of a device, and which devices can take another. */
import type { Reservation } from "../../graph/graph.ts";

/** Shares are counted in millionths, so that ten replicas of 0.1 fill exactly one device. */
const WHOLE = 1_000_000;

export interface Gpu {
  /** Bytes, or 0 if the daemon could not tell. */
  memory: number;
  reservedMillionths: number;
  reservedMemory: number;
}

/** A machine's devices with nothing reserved. `memory` has the bytes of each, as far as they are known. */
export function idleGpus(count: number, memory: number[] = []): Gpu[] {
  return Array.from({ length: count }, (_, index) => ({
    memory: memory[index] ?? 0,
    reservedMillionths: 0,
    reservedMemory: 0,
  }));
}

export function needsGpu({ gpus, gpuMemory }: Reservation): boolean {
  return gpus > 0 || gpuMemory !== undefined;
}

/** Whether it asks for a part of one device, and not for whole ones. */
export function sharesGpu(needs: Reservation): boolean {
  return needsGpu(needs) && needs.gpus < 1;
}

export function freeShareOf(gpu: Gpu): number {
  return Math.max(0, WHOLE - gpu.reservedMillionths) / WHOLE;
}

export function freeMemoryOf(gpu: Gpu): number {
  return Math.max(0, gpu.memory - gpu.reservedMemory);
}

/** What the replica takes of one device. Of a share and an amount of memory, either stands for the other if it is alone. */
function claimOn({ memory }: Gpu, { gpus, gpuMemory }: Reservation): { millionths: number; memory: number } {
  if (gpus >= 1) return { millionths: WHOLE, memory: Math.max(memory, gpuMemory ?? 0) };
  const share = gpus || Math.min(1, (gpuMemory ?? 0) / Math.max(memory, 1));
  // The product may fall just short of a whole number, as 0.29 * 100 does.
  const millionths = Math.max(1, Math.floor(share * WHOLE + 1e-6));
  return { millionths, memory: gpuMemory ?? Math.floor(share * memory) };
}

export function canTake(gpu: Gpu, needs: Reservation): boolean {
  const { millionths, memory } = claimOn(gpu, needs);
  return gpu.reservedMillionths + millionths <= WHOLE && memory <= freeMemoryOf(gpu);
}

export function hasGpusFor(gpus: Gpu[], needs: Reservation): boolean {
  return !needsGpu(needs) || gpus.filter((gpu) => canTake(gpu, needs)).length >= Math.max(1, needs.gpus);
}

/**
 * The sets of devices that could take the replica, the best first: the fullest device, and then the smallest.
 * Of devices that are alike, only the first is offered.
 */
export function gpuChoices(gpus: Gpu[], needs: Reservation): number[][] {
  if (!needsGpu(needs)) return [[]];
  const fitting = [...gpus.entries()]
    .filter(([, gpu]) => canTake(gpu, needs))
    .sort(([, a], [, b]) => b.reservedMillionths - a.reservedMillionths || a.memory - b.memory);
  if (sharesGpu(needs)) {
    const seen = new Set<string>();
    return fitting.flatMap(([index, gpu]) => (seen.size < seen.add(stateOf(gpu)).size ? [[index]] : []));
  }
  const indexes = fitting.slice(0, needs.gpus).map(([index]) => index);
  return indexes.length < needs.gpus ? [] : [indexes.sort((a, b) => a - b)];
}

/** An index that the machine no longer has is passed over. */
export function occupyGpus(gpus: Gpu[], needs: Reservation, indexes: number[], change: 1 | -1): void {
  for (const gpu of indexes.flatMap((index) => gpus[index] ?? [])) {
    const { millionths, memory } = claimOn(gpu, needs);
    gpu.reservedMillionths += change * millionths;
    gpu.reservedMemory += change * memory;
  }
}

/** Whether whatever fits on one machine's devices also fits on the other's. */
export function areAlike(a: Gpu[], b: Gpu[]): boolean {
  const statesOf = (gpus: Gpu[]): string => gpus.map(stateOf).sort().join();
  return a.length === b.length && statesOf(a) === statesOf(b);
}

function stateOf({ memory, reservedMillionths, reservedMemory }: Gpu): string {
  return `${memory} ${reservedMillionths} ${reservedMemory}`;
}
