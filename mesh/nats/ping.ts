/** Pings between machines, on the path that edges take. */
import { setTimeout as sleep } from "node:timers/promises";
import { subjects } from "../protocol/subjects.ts";
import type { Link } from "./link.ts";

const PING_MS = 100;

/** Answers the pings to one daemon's session, and sends its own. */
export class Pinger {
  readonly #session: string;
  readonly #link: Link;
  /** For each round of pings under way, the sessions that have yet to answer. */
  readonly #awaited = new Set<Set<string>>();

  constructor(session: string, link: Link) {
    this.#session = session;
    this.#link = link;
    link.subscribe(subjects.ping(session), (_, payload) => {
      const [, kind, sender = ""] = /^(ping|pong) ([0-9a-f]{12})$/.exec(payload.toString()) ?? [];
      if (kind === "ping") this.#send("pong", sender);
      if (kind === "pong") for (const sessions of this.#awaited) sessions.delete(sender);
    });
  }

  /** Pings the sessions for about this long, and returns those that have not answered. */
  async silentAmong(all: string[], durationMs: number): Promise<Set<string>> {
    const sessions = new Set(all);
    this.#awaited.add(sessions);
    // Time is counted in rounds, so that a pause of this process does not make the others seem silent.
    for (let round = 0; round * PING_MS < durationMs && sessions.size > 0; round++) {
      for (const session of sessions) this.#send("ping", session);
      await sleep(PING_MS);
    }
    this.#awaited.delete(sessions);
    return sessions;
  }

  #send(kind: "ping" | "pong", session: string): void {
    this.#link.publish(subjects.ping(session), "", Buffer.from(`${kind} ${this.#session}`));
    this.#link.flush();
  }
}
