/**
 * Leader election: decides whether this coordinator is the active one, or a standby.
 *
 * Invariants:
 * - At most one coordinator can write the state. Opening it is a write, and each later write names the last
 *   revision, so the hub refuses an earlier leader even if that one still believes in its lease.
 * - A coordinator answers requests only while its lease holds by its own clock. It checks that before each answer.
 * - A standby keeps nothing. All that a new leader needs is in the hub, or in the next heartbeats.
 *
 * The steps:
 * 1. Every coordinator tries to claim the lease (`mesh/hub/lease.ts`) every `CLAIM_MS`. The holder renews it so.
 * 2. The holder starts a `Leader`, which loads the state and thereby fences the previous one.
 * 3. The leader serves the API and the heartbeats. Standbys answer that they are not active, and clients try the
 *    next address.
 * 4. If the lease runs out, the connection closes or a write is in doubt, the leader is closed, and step 1 goes on.
 *
 * The built-in hub serves one coordinator, which needs no lease.
 */

import type { Hono } from "hono";
import { isUnreachable, messageOf } from "../graph/errors.ts";
import { Hub } from "../mesh/hub/hub.ts";
import type { Lease } from "../mesh/hub/lease.ts";
import { digestOf } from "../mesh/protocol/tokens.ts";
import { retry } from "../mesh/system/retry.ts";
import { createStandbyApi } from "./http/api.ts";
import { type Leader, type LeaderOptions, startLeader } from "./leader.ts";
import { every } from "./periodic.ts";

const CLAIM_MS = 400;
/** A NATS cluster that has just started needs a few seconds to choose its leaders. */
const OPEN_TIMEOUT_MS = 20_000;

export interface LeaderElectionOptions extends LeaderOptions {
  /** The name by which standbys refer to this coordinator. */
  name: string;
  replicas?: number;
}

export class LeaderElection {
  /** Rejects if the hub shuts this coordinator out for good. */
  failed = new Promise<never>(() => {});
  readonly #options: LeaderElectionOptions;
  readonly #standbyApi: Hono;
  readonly #periodicTasks: (() => void)[] = [];
  #hub: Hub | undefined;
  /** The built-in hub needs no lease, since the lock on its folder keeps a second coordinator away. */
  #lease: Lease | undefined;
  #leader: Leader | undefined;
  #reason = "";
  #closing = false;
  #following: Promise<void> = Promise.resolve();

  private constructor(options: LeaderElectionOptions) {
    this.#options = options;
    this.#standbyApi = createStandbyApi(
      options.tokens,
      options.prover,
      () => this.#leader?.endedBecause() ?? this.#reason,
    );
  }

  /** Resolves once this coordinator is active, or knows why it is not. */
  static async open(options: LeaderElectionOptions): Promise<LeaderElection> {
    const leaderElection = new LeaderElection(options);
    try {
      if (options.hubProvider.shared) await leaderElection.#startClaimingLease();
      await leaderElection.#followLease().catch((error) => {
        if (!options.hubProvider.shared || error.code !== "unreachable") throw error;
        leaderElection.#standBy(messageOf(error));
      });
    } catch (error) {
      await leaderElection.close();
      throw error;
    }
    const follow = (): Promise<void> => {
      leaderElection.#following = leaderElection
        .#followLease()
        .catch((error) => leaderElection.#standBy(messageOf(error)));
      return leaderElection.#following;
    };
    leaderElection.#periodicTasks.push(every(CLAIM_MS / 2, follow, options.log));
    return leaderElection;
  }

  get api(): Hono {
    return this.#leader && !this.#leader.endedBecause() ? this.#leader.api : this.#standbyApi;
  }

  async close(): Promise<void> {
    this.#closing = true;
    for (const stop of this.#periodicTasks) stop();
    await this.#following;
    await this.#leader?.close();
    await this.#lease?.release();
    await this.#hub?.close();
  }

  async #startClaimingLease(): Promise<void> {
    const { hubProvider, replicas, name, tokens, log } = this.#options;
    const hub = await Hub.connect(hubProvider.ownUrls, { reconnect: true, security: hubProvider.security });
    this.#hub = hub;
    await hub.checkRequirements(replicas);
    this.failed = new Promise(
      (_, reject) => void hub.closed().catch((error) => this.#closing || reject(error)),
    );
    const lease = await openLease(hub, replicas);
    this.#lease = lease;
    log(`The hub keeps ${lease.replicas === 1 ? "one copy" : `${lease.replicas} copies`} of the state.`);
    const tokenDigest = digestOf(tokens.admin);
    const claim = async (): Promise<void> => {
      try {
        const holder = await lease.claim({ name, tokenDigest });
        if (!holder) return;
        const warning =
          " It has another token, so a takeover would lock everybody out. Give both the same HEADRACE_TOKEN.";
        this.#standBy(
          `The active one is ${holder.name}.${holder.tokenDigest === tokenDigest ? "" : warning}`,
        );
      } catch (error) {
        if (!lease.held) this.#standBy(messageOf(error));
      }
    };
    await claim();
    this.#periodicTasks.push(every(CLAIM_MS, claim, log));
  }

  async #followLease(): Promise<void> {
    const holdsLease = (): boolean => this.#lease?.held ?? true;
    if (this.#leader) {
      const cause = this.#leader.endedBecause();
      if (!cause) return;
      this.#standBy(cause);
      await this.#leader.close();
      this.#leader = undefined;
    }
    if (!holdsLease()) return;
    if (this.#reason) this.#options.hubProvider.recover();
    this.#leader = await startLeader(this.#options, this.#lease?.replicas ?? 1, holdsLease);
    if (this.#lease || this.#reason) this.#options.log("This coordinator is now the active one.");
    this.#reason = "";
  }

  #standBy(cause: string): void {
    const reason = `${cause}${this.#options.hubProvider.diagnose()}`;
    if (reason !== this.#reason) this.#options.log(`This coordinator stands by. ${reason}`);
    this.#reason = reason;
  }
}

/** A NATS cluster that is still electing its own leader is given a while. */
function openLease(hub: Hub, replicas: number | undefined): Promise<Lease> {
  const when = (error: unknown): boolean => hub.clustered && isUnreachable(error);
  return retry(() => hub.lease(replicas), { intervalMs: CLAIM_MS, timeoutMs: OPEN_TIMEOUT_MS, when });
}
