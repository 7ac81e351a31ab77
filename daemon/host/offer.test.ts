import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { nvidiaSmi } from "../../tests/harness/nvidia-smi.ts";
import { detectOffer, type Overrides } from "./offer.ts";

const GiB = 2 ** 30;
const mixed = nvidiaSmi(["Tesla T4", 15_360], ["NVIDIA A100-SXM4-40GB", 40_960], ["Orin (nvgpu)", "[N/A]"]);

function offerWith(program: string | undefined, visible?: string, overrides: Partial<Overrides> = {}) {
  const folder = mkdtempSync(join(tmpdir(), "headrace-offer-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  if (program) writeFileSync(join(folder, "nvidia-smi"), program, { mode: 0o755 });
  return detectOffer({ labels: {}, ...overrides }, { PATH: folder, CUDA_VISIBLE_DEVICES: visible });
}

test("with no driver there is no GPU", async () => {
  expect(await offerWith(undefined)).toMatchObject({ capacity: { gpus: 0 }, gpuMemory: [] });
});

test.each([
  [undefined, [15, 40, 0]],
  ["", []],
  ["-1", []],
  ["1,0", [40, 15]],
  ["0,7,1", [15]],
  ["GPU-1", [40]],
  ["MIG-1b", [0]],
  ["GPU-zz", []],
])("CUDA_VISIBLE_DEVICES=%s leaves GPUs of %j GiB", async (visible, sizes) => {
  const { capacity, gpuMemory } = await offerWith(mixed, visible);
  expect([capacity.gpus, gpuMemory]).toEqual([sizes.length, sizes.map((size) => size * GiB)]);
});

test("the labels say what is true of every GPU, unless the flags say otherwise", async () => {
  const labels = async (...args: Parameters<typeof offerWith>) => (await offerWith(...args)).labels;
  expect(await labels(mixed)).toEqual({});
  expect(await labels(mixed, "0")).toEqual({ "gpu.model": "Tesla T4", "gpu.memory": "15GiB" });
  expect(await labels(mixed, "2")).toEqual({ "gpu.model": "Orin (nvgpu)" });
  expect(await labels(mixed, "MIG-1b")).toEqual({ "gpu.model": "MIG 1g.5gb" });
  const flags = { labels: { "gpu.model": "small" }, capacity: { gpus: 1 }, gpuMemory: 8 * GiB };
  expect(await labels(mixed, undefined, flags)).toEqual({ "gpu.model": "small", "gpu.memory": "8GiB" });
});
