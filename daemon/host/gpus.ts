/** The daemon's own `CUDA_VISIBLE_DEVICES`. Placement numbers a machine's GPUs by their position in it. */

/** Undefined when every GPU is visible. Like CUDA, this stops at the first entry that names no device. */
export function visibleDevices(env: NodeJS.ProcessEnv): string[] | undefined {
  const devices = env.CUDA_VISIBLE_DEVICES?.split(",").map((device) => device.trim());
  if (devices === undefined) return undefined;
  const end = devices.findIndex((device) => !/^(\d+|(GPU|MIG)-.+)$/.test(device));
  return [...new Set(end === -1 ? devices : devices.slice(0, end))];
}
