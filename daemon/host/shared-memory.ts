/** A daemon's private folder in shared memory, in which its nodes keep their large messages. */
import { once } from "node:events";
import { mkdtemp, readdir, rm } from "node:fs/promises";
import { connect, createServer, type Server } from "node:net";
import { join } from "node:path";
import { messageOf, systemCodeOf } from "../../graph/errors.ts";
import type { MemoryPlace } from "../../mesh/protocol/node.ts";
import { removeAtDeath } from "../../mesh/system/process-reaper.ts";

const PREFIX = "headrace-";
/** A socket that answers for as long as the folder's daemon runs, whatever pid namespace that is in. */
const PULSE = "pulse";

export class MemoryFolder {
  readonly #path: string;
  readonly #pulse: Server;
  #attempts = 0;

  private constructor(path: string, pulse: Server) {
    this.#path = path;
    this.#pulse = pulse;
  }

  /** Undefined where there is no shared memory. */
  static async open(log: (line: string) => void): Promise<MemoryFolder | undefined> {
    const root = process.env.HEADRACE_SHARED_MEMORY ?? "/dev/shm";
    if (root === "off" || process.platform !== "linux") return undefined;
    try {
      const path = await mkdtemp(join(root, PREFIX));
      removeAtDeath(path);
      const pulse = createServer((socket) => socket.destroy()).unref();
      await once(pulse.listen(join(path, PULSE)), "listening");
      for (const name of await readdir(root)) if (name.startsWith(PREFIX)) removeIfOrphaned(join(root, name));
      return new MemoryFolder(path, pulse);
    } catch (error) {
      log(
        `Large messages are copied through a socket, since shared memory cannot be used: ${messageOf(error)}`,
      );
      return undefined;
    }
  }

  /** For one attempt of a replica. The folders are made by the first to write there. */
  placeIn(dataflow: string): MemoryPlace {
    return { folder: join(this.#path, dataflow), own: String(++this.#attempts) };
  }

  remove(dataflow: string): Promise<void> {
    return remove(join(this.#path, dataflow));
  }

  async close(): Promise<void> {
    this.#pulse.close();
    await remove(this.#path);
  }
}

/** Readers keep what they have mapped. */
export function removeOwn({ folder, own }: MemoryPlace): Promise<void> {
  return remove(join(folder, own));
}

function remove(path: string): Promise<void> {
  return rm(path, { recursive: true, force: true }).catch(() => {});
}

/** Cleans up after a daemon that was killed together with its process reaper, as a whole container or cgroup is. */
function removeIfOrphaned(path: string): void {
  const socket = connect(join(path, PULSE), () => socket.destroy());
  socket.on("error", (error) => systemCodeOf(error) === "ECONNREFUSED" && void remove(path));
}
