/**
 * The daemon's connection to the hub for what nodes store. Heartbeats have another, so that they never queue behind
 * it.
 */

import { HeadraceError } from "../../graph/errors.ts";
import type { Hub } from "../../mesh/hub/hub.ts";
import { retry } from "../../mesh/system/retry.ts";

const RETRY_MS = 200;
const RETRY_FOR_MS = 30_000;

interface Timeouts {
  /** How long to go on trying. */
  timeoutMs?: number;
  signal?: AbortSignal;
}

export class HubStorage {
  readonly #open: () => Promise<Hub>;
  #hub: Promise<Hub> | undefined;
  #closed = false;

  constructor(open: () => Promise<Hub>) {
    this.#open = open;
  }

  /** Opened at the first use, and again after a break. What is opened on it can be kept in a WeakMap by hub. */
  connect(): Promise<Hub> {
    if (this.#closed) return Promise.reject(new HeadraceError("failed", "The daemon is closing."));
    if (this.#hub) return this.#hub;
    const opening = this.#open();
    this.#hub = opening;
    opening
      .then((hub) => hub.closed())
      .catch(() => {
        this.#hub = undefined;
      });
    return opening;
  }

  /** Tries again while the hub is unreachable. A try that was cut off may have taken effect, so `work` must be safe to repeat. */
  async use<T>(
    work: (hub: Hub) => Promise<T>,
    { timeoutMs = RETRY_FOR_MS, signal }: Timeouts = {},
  ): Promise<T> {
    const once = async (): Promise<T> => {
      const hub = await this.connect();
      return hub.whileOpen(work(hub));
    };
    return retry(once, { intervalMs: RETRY_MS, timeoutMs: timeoutMs, signal });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#hub?.then((hub) => hub.close()).catch(() => {});
  }
}
