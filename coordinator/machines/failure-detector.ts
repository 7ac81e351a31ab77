/**
 * Decides when a silent machine is lost, after Lifeguard (HashiCorp, 2018). It has no clock and no network.
 *
 * 1. Time is counted in the coordinator's own checks, and only in those for which the hub has answered. So a slow
 *    coordinator or hub does not make a machine seem silent.
 * 2. Besides its heartbeats, a daemon sends keep-alives from a thread that does nothing else.
 * 3. After half the timeout with neither, other machines are asked to ping it.
 * 4. It is lost at the timeout, unless one of them has reached it, or none of them has answered.
 * 5. Both exceptions have a limit, since a machine that the coordinator cannot direct is of no use.
 */

/** For how many timeouts a machine is kept that only its peers can reach. */
const CUT_OFF_TIMEOUTS = 5;
/** For how many timeouts a machine is kept that sends keep-alives, but no heartbeats. */
const STUCK_TIMEOUTS = 20;

/** What the other machines found. */
export type PeerFinding = "reached" | "silent" | "no answer";

/** Why a machine is declared lost, and for how long that had been true. */
export interface Loss {
  cause: "silent" | "cut off" | "stuck";
  afterMs: number;
}

/** What is known of one machine. */
export class FailureDetector {
  readonly #timeoutMs: number;
  #sinceHeartbeat: number;
  #sinceKeepAlive: number;
  /** The time since the machine was last heard from, or reached by a peer. */
  #sinceReached: number;
  #peers: "not asked" | "asked" | "silent" = "not asked";

  /** `graceMs` is extra time for the first heartbeat. */
  constructor(timeoutMs: number, graceMs = 0) {
    this.#timeoutMs = timeoutMs;
    this.#sinceHeartbeat = this.#sinceKeepAlive = this.#sinceReached = -graceMs;
  }

  /** Whether the machine has been heard from lately, so that it can be asked to ping others. */
  get healthy(): boolean {
    return this.#sinceKeepAlive >= 0 && this.#sinceKeepAlive < this.#timeoutMs / 2;
  }

  /** Undefined unless the machine is lost. */
  get loss(): Loss | undefined {
    const timeout = this.#timeoutMs;
    if (this.#sinceReached > timeout && this.#peers === "silent")
      return { cause: "silent", afterMs: timeout };
    if (this.#sinceKeepAlive > CUT_OFF_TIMEOUTS * timeout)
      return { cause: "cut off", afterMs: CUT_OFF_TIMEOUTS * timeout };
    return this.#sinceHeartbeat > STUCK_TIMEOUTS * timeout
      ? { cause: "stuck", afterMs: STUCK_TIMEOUTS * timeout }
      : undefined;
  }

  heartbeat(): void {
    this.#sinceHeartbeat = 0;
    this.keepAlive();
  }

  keepAlive(): void {
    this.#sinceKeepAlive = this.#sinceReached = 0;
    this.#peers = "not asked";
  }

  /** Counts time. It returns true if the peers are to be asked now, and `found` must then follow. */
  advance(ms: number): boolean {
    this.#sinceHeartbeat += ms;
    this.#sinceKeepAlive += ms;
    this.#sinceReached += ms;
    if (this.#peers !== "not asked" || this.#sinceReached < this.#timeoutMs / 2) return false;
    this.#peers = "asked";
    return true;
  }

  /** A finding about a machine that has been heard from since does not count. */
  found(finding: PeerFinding): void {
    if (this.#peers !== "asked") return;
    this.#peers = finding === "silent" ? "silent" : "not asked";
    if (finding !== "silent") this.#sinceReached = 0;
  }
}
