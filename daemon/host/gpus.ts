/** The GPUs that the daemon may use. Placement numbers them by their position in its `CUDA_VISIBLE_DEVICES`. */
import { execFile } from "node:child_process";
import { promisify } from "node:util";

export interface InstalledGpu {
  model: string;
  /** Bytes, or 0 if the driver does not tell, as for a MIG device or for memory that is shared with the CPU. */
  memory: number;
}

export async function detectGpus(env: NodeJS.ProcessEnv = process.env): Promise<InstalledGpu[]> {
  const listing = await nvidiaSmi(["-L"], env);
  if (listing === "") return [];
  const sizes = await nvidiaSmi(["--query-gpu=uuid,memory.total", "--format=csv,noheader,nounits"], env);
  const mebibytes = new Map(
    [...sizes.matchAll(/^(\S+), *(\d+)\s*$/gm)].map(([, uuid, size]) => [uuid, Number(size)]),
  );
  const lines = listing.matchAll(
    /^(?:GPU (\d+): *| +(?=MIG ))(.*?)(?: +Device +\d+:)?(?: *\(UUID: (.*)\))?\s*$/gm,
  );
  const listed = [...lines].map(([, index, model = "", uuid = ""]) => ({ index, model, uuid }));
  const found = visibleDevices(env)?.map((name) =>
    listed.find(({ index, uuid }) => index === name || uuid.startsWith(name)),
  );
  // Like CUDA, this stops at the first device that does not exist.
  const usable =
    found?.slice(0, [...found, undefined].indexOf(undefined)) ??
    listed.filter(({ index }) => index !== undefined);
  return usable.flatMap((gpu) =>
    gpu ? { model: gpu.model, memory: (mebibytes.get(gpu.uuid) ?? 0) * 2 ** 20 } : [],
  );
}

function nvidiaSmi(args: string[], env: NodeJS.ProcessEnv): Promise<string> {
  return promisify(execFile)("nvidia-smi", args, { env, timeout: 15_000 }).then(
    ({ stdout }) => stdout,
    () => "", // Not installed, or no driver: either way there is no GPU to use.
  );
}

/** Undefined when every GPU is visible. Like CUDA, this stops at the first entry that names no device. */
export function visibleDevices(env: NodeJS.ProcessEnv): string[] | undefined {
  const devices = env.CUDA_VISIBLE_DEVICES?.split(",").map((device) => device.trim());
  if (devices === undefined) return undefined;
  const end = devices.findIndex((device) => !/^(\d+|(GPU|MIG)-.+)$/.test(device));
  return [...new Set(end === -1 ? devices : devices.slice(0, end))];
}
