/** One Unix socket between two processes of a dataflow. It carries the frames of any number of their edges. */
import type { Socket } from "node:net";
import { outliveFailedWrites } from "../../system/json-lines.ts";
import { type Frame, FrameReader, frameBytes, putFrame } from "../frames.ts";

const SLAB_BYTES = 128 * 2 ** 10;
/** Below this, a copy costs less than a second buffer in the write. */
const COPY_BYTES = 16 * 2 ** 10;

export interface LinkEvents {
  /** Called for each read from the socket, before its frames. */
  read(): void;
  frame(frame: Required<Frame>, link: DirectLink): void;
  /** The other end has written what is no frame. The link closes. */
  malformed(): void;
  closed(link: DirectLink): void;
}

export class DirectLink {
  open = true;
  readonly #socket: Socket;
  #slab = Buffer.alloc(0);
  #written = 0;
  #filled = 0;

  /** The socket may still be connecting. It never keeps the process alive by itself. */
  constructor(socket: Socket, events: LinkEvents) {
    this.#socket = socket;
    const reader = FrameReader.forLink((frame) => events.frame(frame, this));
    outliveFailedWrites(socket);
    socket.unref().on("error", () => {});
    socket.on("data", (bytes) => {
      events.read();
      if (!reader.tryPush(bytes)) {
        events.malformed();
        socket.destroy();
      }
    });
    socket.on("close", () => {
      this.open = false;
      events.closed(this);
    });
  }

  /** Whether some of what was flushed has not reached the kernel, and so would die with this process. */
  get backlogged(): boolean {
    return this.#socket.writableLength > 0;
  }

  /** It may wait for `flush`. `head` is the frame's fields, each ended by a NUL. `body` must not change. */
  write(head: string, body: Uint8Array): void {
    if (!this.open) return;
    const together = body.length <= COPY_BYTES;
    this.#reserve(frameBytes(3 * head.length, together ? body.length : 0));
    this.#filled = putFrame(this.#slab, this.#filled, head, body, together);
    if (together) return;
    this.#socket.cork();
    this.flush();
    this.#socket.write(body);
    this.#socket.uncork();
  }

  /** Hands all that was written to the socket, which tries to write it before returning. */
  flush(): void {
    if (this.#filled === this.#written) return;
    this.#socket.write(this.#slab.subarray(this.#written, this.#filled));
    if (this.backlogged) this.#written = this.#filled;
    else this.#written = this.#filled = 0;
  }

  /** What the kernel has taken is still delivered. */
  close(): void {
    this.flush();
    this.open = false;
    this.#socket.destroy();
  }

  #reserve(bytes: number): void {
    if (this.#filled + bytes <= this.#slab.length) return;
    this.flush();
    if (this.#filled + bytes <= this.#slab.length) return;
    // A link that carries only acks, or one message at a time, keeps a small slab.
    const grown = Math.min(SLAB_BYTES, Math.max(4096, 4 * this.#slab.length));
    this.#slab = Buffer.allocUnsafeSlow(Math.max(grown, bytes));
    this.#written = this.#filled = 0;
  }
}
