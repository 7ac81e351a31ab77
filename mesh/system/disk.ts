/** How much room a data folder has. */
import { statfs } from "node:fs/promises";

export async function diskOf(folder: string): Promise<{ folder: string; free: number; total: number }> {
  const { bavail, blocks, bsize } = await statfs(folder);
  return { folder, free: bavail * bsize, total: blocks * bsize };
}
