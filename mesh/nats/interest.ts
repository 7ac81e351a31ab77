/**
 * Knows which subjects have a subscriber anywhere in the mesh.
 *
 * A server tells its leaf nodes of every subscription that it knows: its clients', and those that it has heard of over
 * routes and from the hub. So this joins the machine's server as a leaf node, and only listens. It subscribes to
 * nothing, and so is never sent a message.
 */

import { connect, type Socket } from "node:net";
import { createInterface } from "node:readline";
import { HeadraceError } from "../../graph/errors.ts";
import type { LinkTarget } from "../protocol/node.ts";

const RECONNECT_MS = 100;

/** Whether some subject matches both patterns, which are given as their tokens. */
function overlap(a: string[], b: string[]): boolean {
  for (let at = 0; at < a.length && at < b.length; at++) {
    if (a[at] === ">" || b[at] === ">") return true;
    if (a[at] !== b[at] && a[at] !== "*" && b[at] !== "*") return false;
  }
  return a.length === b.length;
}

export class Interest {
  /** Called once for each burst of changes. */
  onChange: () => void = () => {};
  readonly #target: LinkTarget;
  readonly #scope: string[];
  /** The tokens of each subscription, by its subject and queue group. */
  #subscriptions = new Map<string, string[]>();
  #socket: Socket | undefined;
  #announcing = false;
  #closed = false;

  private constructor(target: LinkTarget, scope: string) {
    this.#target = target;
    this.#scope = scope.split(".");
  }

  /**
   * Resolves once it has all that the server knows. `target` is a leaf port. Only the subjects that match `scope` can
   * be asked about. It never keeps the process alive by itself.
   */
  static open(target: LinkTarget, scope: string): Promise<Interest> {
    const interest = new Interest(target, scope);
    return new Promise((resolve, reject) => {
      interest.#dial((failure) => {
        if (failure === undefined) return resolve(interest);
        interest.close();
        const message = `Cannot use the NATS server's leaf port ${target.port}: ${failure}`;
        reject(new HeadraceError("unreachable", message));
      });
    });
  }

  /** Whether a message on this subject would go to anybody. While the server is away, the last answer holds. */
  has(subject: string): boolean {
    if (this.#subscriptions.has(subject)) return true;
    const tokens = subject.split(".");
    for (const pattern of this.#subscriptions.values()) if (overlap(pattern, tokens)) return true;
    return false;
  }

  close(): void {
    this.#closed = true;
    this.#socket?.destroy();
  }

  #announce(): void {
    if (this.#announcing) return;
    this.#announcing = true;
    queueMicrotask(() => {
      this.#announcing = false;
      this.onChange();
    });
  }

  #dial(onOutcome?: (failure?: string) => void): void {
    const { host, port, user, pass } = this.#target;
    const subscriptions = new Map<string, string[]>();
    let failure = "it closed the connection";
    const socket = connect({ host, port, noDelay: true });
    this.#socket = socket;
    // The server lists its subscriptions when it reads CONNECT, so PONG marks the end of the list.
    socket.write(`CONNECT ${JSON.stringify({ user, pass, name: "interest" })}\r\nPING\r\n`);
    const lines = createInterface({ input: socket, crlfDelay: Number.POSITIVE_INFINITY });
    lines.on("line", (line) => {
      // LS+ subject [queue weight], or LS- subject [queue]
      const [verb, subject = "", queue] = line.split(" ");
      if (verb === "LS+" || verb === "LS-") {
        const tokens = subject.split(".");
        if (!overlap(tokens, this.#scope)) return;
        const key = queue === undefined ? subject : `${subject} ${queue}`;
        if (verb === "LS+") subscriptions.set(key, tokens);
        else subscriptions.delete(key);
        if (this.#subscriptions === subscriptions) this.#announce();
      } else if (verb === "PING") socket.write("PONG\r\n");
      else if (verb === "-ERR") failure = line.slice(5);
      else if (verb === "PONG") {
        this.#subscriptions = subscriptions;
        this.#announce();
        socket.unref();
        onOutcome?.();
      }
    });
    lines.on("error", () => {});
    socket.on("error", (error) => {
      failure = error.message;
    });
    socket.on("close", () => {
      if (this.#subscriptions !== subscriptions) onOutcome?.(failure);
      if (!this.#closed) setTimeout(() => this.#closed || this.#dial(), RECONNECT_MS).unref();
    });
  }
}
