/**
 * The connection that carries edges, to a NATS server on the same machine: publish and subscribe, no more.
 *
 * It is written by hand because the `nats` client alone uses up the whole budget for a message (see the
 * benchmark), hides socket backpressure, and would add to every node's start. While it is disconnected it
 * discards what is published, which the edge protocol repairs.
 */

import { connect, type Socket } from "node:net";
import { HeadraceError } from "../../graph/errors.ts";
import type { LinkTarget } from "../protocol/node.ts";
import { Parser } from "./parser.ts";

/** `payload` is valid only during the call. */
export type Handler = (headers: string, payload: Buffer) => void;

const SLAB_BYTES = 128 * 2 ** 10;
const COPY_BYTES = 16 * 2 ** 10;
const RECONNECT_MS = 100;

export class Link {
  /** Rises with every read from the socket. */
  reads = 0;
  readonly #target: LinkTarget;
  readonly #subscriptions = new Map<number, { subject: string; handler: Handler }>();
  #lastSubscription = 0;
  #socket: Socket | undefined;
  #ready = false;
  #closed = false;

  #slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
  #written = 0;
  #filled = 0;

  private constructor(target: LinkTarget) {
    this.#target = target;
  }

  /** The link never keeps the process alive by itself. */
  static open(target: LinkTarget): Promise<Link> {
    const link = new Link(target);
    return new Promise((resolve, reject) => {
      link.#dial((failure) => {
        if (failure === undefined) return resolve(link);
        link.close();
        reject(
          new HeadraceError("unreachable", `Cannot use the NATS server on port ${target.port}: ${failure}`),
        );
      });
    });
  }

  /** Whether the socket is behind by more than this many bytes, or is down. */
  isBehind(bytes = 2 ** 20): boolean {
    return !this.#ready || (this.#socket as Socket).writableLength > bytes;
  }

  /** It may wait for `flush`. `headers` is a whole header block in ASCII, or empty. `payload` must not change. */
  publish(subject: string, headers: string, payload: Uint8Array): void {
    if (!this.#ready) return;
    this.#text(
      headers
        ? `HPUB ${subject} ${headers.length} ${headers.length + payload.length}\r\n${headers}`
        : `PUB ${subject} ${payload.length}\r\n`,
    );
    if (payload.length > COPY_BYTES) {
      const socket = this.#socket as Socket;
      socket.cork();
      this.flush();
      socket.write(payload);
      socket.write("\r\n");
      socket.uncork();
      return;
    }
    this.#reserve(payload.length + 2);
    this.#slab.set(payload, this.#filled);
    this.#filled = this.#slab.writeUInt16BE(0x0d0a, this.#filled + payload.length);
  }

  /** Returns the function that ends the subscription. */
  subscribe(subject: string, handler: Handler): () => void {
    const id = ++this.#lastSubscription;
    this.#subscriptions.set(id, { subject, handler });
    this.#command(`SUB ${subject} ${id}`);
    return () => {
      if (this.#subscriptions.delete(id)) this.#command(`UNSUB ${id}`);
    };
  }

  /** Hands all that was published to the socket, which tries to write it before returning. */
  flush(): void {
    if (this.#filled === this.#written) return;
    this.#socket?.write(this.#slab.subarray(this.#written, this.#filled));
    if (this.#socket?.writableLength) this.#written = this.#filled;
    else this.#written = this.#filled = 0;
  }

  close(): void {
    this.flush();
    this.#closed = true;
    this.#ready = false;
    this.#subscriptions.clear();
    this.#socket?.end();
  }

  #command(line: string): void {
    if (!this.#ready) return;
    this.#text(`${line}\r\n`);
    this.flush();
  }

  #text(ascii: string): void {
    this.#reserve(ascii.length);
    this.#filled += this.#slab.write(ascii, this.#filled, "latin1");
  }

  #reserve(bytes: number): void {
    if (this.#filled + bytes <= this.#slab.length) return;
    this.flush();
    if (this.#filled + bytes <= this.#slab.length) return;
    this.#slab = Buffer.allocUnsafeSlow(Math.max(SLAB_BYTES, bytes));
    this.#written = this.#filled = 0;
  }

  #dial(onOutcome?: (failure?: string) => void): void {
    let first = onOutcome;
    const { host, port, path, user, pass } = this.#target;
    let failure = "it closed the connection";
    const parser = new Parser({
      message: (id, headers, payload) => this.#subscriptions.get(id)?.handler(headers, payload),
      line: (line) => {
        if (line === "PING") this.#command("PONG");
        else if (line.startsWith("-ERR")) failure = line.slice(5);
        else if (line === "PONG" && !this.#closed) {
          this.#ready = true;
          for (const [id, { subject }] of this.#subscriptions) this.#command(`SUB ${subject} ${id}`);
          socket.unref();
          first?.();
          first = undefined;
        }
      },
    });
    const callback = (count: number): boolean => {
      this.reads++;
      parser.advance(count);
      return true;
    };
    const socket = connect({
      ...(path ? { path } : { host, port, noDelay: true }),
      onread: { buffer: () => parser.space(), callback },
    });
    this.#socket = socket;
    socket.write(
      `CONNECT ${JSON.stringify({ user, pass, verbose: false, headers: true, protocol: 0 })}\r\nPING\r\n`,
    );
    socket.on("error", (error) => {
      failure = error.message;
    });
    socket.on("close", () => {
      this.#ready = false;
      this.#written = this.#filled;
      first?.(failure);
      if (!this.#closed) setTimeout(() => this.#closed || this.#dial(), RECONNECT_MS).unref();
    });
  }
}
