/**
 * The connection on which a program writes down what it has sent and taken by itself. The proxy does not wait on it,
 * so a record wakes nobody. It is read whenever the proxy is about to act, and when the program asks.
 */
import { readSync } from "node:fs";
import type { Socket } from "node:net";
import { systemCodeOf } from "../../../graph/errors.ts";
import { type Frame, FrameReader, writeFrames } from "../../../mesh/edge/frames.ts";

/** Node has no public way to leave a socket unread, and then to read it at once. */
interface Handle {
  fd: number;
  readStop(): void;
}

export interface JournalEvents {
  record(record: Required<Frame>): void;
  /** The program has closed the journal, or written what is no frame. */
  closed(): void;
}

const scratch = Buffer.allocUnsafeSlow(256 * 2 ** 10);

export class Journal {
  readonly #socket: Socket;
  readonly #descriptor: number;
  readonly #reader: FrameReader;
  readonly #events: JournalEvents;
  #reading = false;
  #open = true;

  constructor(socket: Socket, events: JournalEvents) {
    const handle = (socket as Socket & { _handle: Handle })._handle;
    handle.readStop();
    this.#socket = socket;
    this.#descriptor = handle.fd;
    this.#reader = FrameReader.forLink(events.record);
    this.#events = events;
  }

  /** Applies every record that was written before this call. With `toTheEnd`, it also notices a close behind them. */
  read(toTheEnd?: "to the end"): void {
    if (this.#reading || !this.#open) return;
    this.#reading = true;
    try {
      for (let count = scratch.length; count === scratch.length || (toTheEnd && count > 0); ) {
        count = this.#readSome();
        if (count === 0 || (count > 0 && !this.#reader.tryPush(Buffer.from(scratch.subarray(0, count))))) {
          this.#close();
          return;
        }
      }
    } finally {
      this.#reading = false;
    }
  }

  /** The frames are in the program's socket when this returns, unless it has left very many unread. */
  write(frames: Frame[]): void {
    if (this.#open) writeFrames(this.#socket, frames);
  }

  /** Returns -1 if there is nothing to read, and 0 at the end. */
  #readSome(): number {
    if (this.#socket.destroyed) return 0;
    const { stackTraceLimit } = Error;
    // Finding nothing is an error here, and its stack would cost more than the read.
    Error.stackTraceLimit = 0;
    try {
      return readSync(this.#descriptor, scratch);
    } catch (error) {
      return systemCodeOf(error) === "EAGAIN" ? -1 : 0;
    } finally {
      Error.stackTraceLimit = stackTraceLimit;
    }
  }

  #close(): void {
    this.#open = false;
    this.#socket.destroy();
    this.#events.closed();
  }
}
