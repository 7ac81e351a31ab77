/** Brings a dataflow's graph and files to this machine. Each bundle is fetched once. */

import { createWriteStream, existsSync } from "node:fs";
import { mkdir, rename, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { json } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { HeadraceError, isUnreachable, systemCodeOf } from "../../graph/errors.ts";
import { type Graph, graphSchema } from "../../graph/graph.ts";
import type { Hub } from "../../mesh/hub/hub.ts";
import type { Blobs } from "../../mesh/hub/storage.ts";
import { BLOBS } from "../../mesh/protocol/machine.ts";
import { retry } from "../../mesh/system/retry.ts";

export class CodeStore {
  readonly folder: string;
  readonly #connect: () => Promise<Hub>;
  readonly #fetches = new Map<string, Promise<void>>();

  constructor(folder: string, connect: () => Promise<Hub>) {
    this.folder = folder;
    this.#connect = connect;
  }

  graph(digest: string): Promise<Graph> {
    return this.#fromHub(async (blobs) => graphSchema.parse(await json(await blobs.get(digest))));
  }

  async unpack(digest: string, target: string): Promise<void> {
    const file = join(this.folder, digest);
    if (!this.#fetches.has(digest) && !existsSync(file)) {
      this.#fetches.set(
        digest,
        this.#fetch(digest, file).finally(() => this.#fetches.delete(digest)),
      );
    }
    await this.#fetches.get(digest);
    await mkdir(dirname(target), { recursive: true });
    // `run` ships no folder, and so need not load tar.
    const { unpackBundle } = await import("../../mesh/bundle/index.ts");
    await unpackBundle(file, digest, target).catch(async (error) => {
      // The next start fetches it again, in case this copy is at fault.
      await rm(file, { force: true });
      throw error;
    });
  }

  async #fetch(digest: string, file: string): Promise<void> {
    try {
      await mkdir(this.folder, { recursive: true });
      await this.#fromHub(async (blobs) =>
        pipeline(await blobs.get(digest), createWriteStream(`${file}.part`)),
      );
      await rename(`${file}.part`, file);
    } catch (error) {
      // What was fetched so far would keep a full disk full.
      await rm(`${file}.part`, { force: true });
      if (systemCodeOf(error) !== "ENOSPC") throw error;
      throw new HeadraceError(
        "failed",
        `The disk that holds ${this.folder} has no room for the dataflow's files. Make room there.`,
      );
    }
  }

  /** On a connection of its own, so that heartbeats do not queue behind a download. */
  #fromHub<T>(use: (blobs: Blobs) => Promise<T>): Promise<T> {
    let triesLeft = 20;
    const once = async (): Promise<T> => {
      const hub = await this.#connect();
      try {
        return await Promise.race([use(await hub.blobs(BLOBS)), hub.closed()]);
      } finally {
        await hub.close();
      }
    };
    return retry(once, { intervalMs: 500, when: (error) => isUnreachable(error) && triesLeft-- > 0 });
  }
}
