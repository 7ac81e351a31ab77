/**
 * Writes to a socket, and queues what does not fit yet. Node would hand that to the event loop, and every later
 * write with it, so a process that is exiting could never get its last commit out.
 */
import { writeSync } from "node:fs";
import type { Socket } from "node:net";
import { systemCodeOf } from "../../../graph/errors.ts";
import { Fifo } from "../../../mesh/edge/fifo.ts";

const RETRY_MS = 1;

interface Handle {
  fd: number;
  setBlocking(blocking: boolean): void;
}

export class SocketWriter {
  /** How many bytes are still waiting. */
  bytes = 0;
  readonly #socket: Socket & { _handle?: Handle | null };
  readonly #queue = new Fifo<Buffer>();
  #offset = 0;
  #retry: NodeJS.Timeout | undefined;

  /** A Unix socket can be written to as soon as it is made. */
  constructor(socket: Socket) {
    this.#socket = socket;
  }

  write(text: string): void {
    if (this.#socket.destroyed) return;
    const buffer = Buffer.from(text);
    this.#queue.push(buffer);
    this.bytes += buffer.length;
    if (!this.#retry) this.#drain();
  }

  /** Writes all that waits, even if that holds up the process. */
  flush(): void {
    if (this.bytes === 0) return;
    this.block();
    this.#socket._handle?.setBlocking(false);
  }

  /** Writes all that waits, and from now on each write waits for room. */
  block(): void {
    this.#socket._handle?.setBlocking(true);
    this.#drain();
  }

  readonly #drain = (): void => {
    clearTimeout(this.#retry);
    this.#retry = undefined;
    for (let next = this.#queue.at(0); next; next = this.#queue.at(0)) {
      const written = this.#writeSome(next);
      if (written === 0) {
        this.#retry = setTimeout(this.#drain, RETRY_MS);
        return;
      }
      this.bytes -= written;
      this.#offset = (this.#offset + written) % next.length;
      if (this.#offset === 0) this.#queue.shift();
    }
  };

  /** Bytes that a broken socket refuses count as written. Its reading side reports the break. */
  #writeSome(buffer: Buffer): number {
    try {
      return writeSync(this.#socket._handle?.fd ?? -1, buffer, this.#offset);
    } catch (error) {
      return ["EAGAIN", "EINTR"].includes(systemCodeOf(error) ?? "") ? 0 : buffer.length - this.#offset;
    }
  }
}
