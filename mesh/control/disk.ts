/** How much room a data folder has. */
import { statfs } from "node:fs/promises";
import type { Disk } from "./doctor.ts";

export async function diskOf(folder: string): Promise<Disk> {
  const { bavail, blocks, bsize } = await statfs(folder);
  return { folder, free: bavail * bsize, total: blocks * bsize };
}
