/** A node's line to its daemon. It is also what keeps the process alive, while something waits on the mesh. */
import { connect, type Socket } from "node:net";
import { HeadraceError, messageOf } from "../graph/errors.ts";
import type { Ticket } from "../mesh/control/api.ts";
import { NODE_PROTOCOL, readLines, writeLine } from "../mesh/control/lines.ts";
import type { FromNode, Injection, Setup, Situation, ToNode } from "../mesh/control/node.ts";

export class Line {
  readonly setup: Promise<Setup>;
  /** The latest, once the daemon has sent one. */
  situation: Situation | undefined;
  /** Set once the line has closed. */
  failure: HeadraceError | undefined;
  onChange: () => void = () => {};
  onInject: (injection: Injection) => Promise<void> | undefined = () => undefined;
  readonly #socket: Socket;
  #holds = 0;

  constructor({ socket, secret, machine }: Ticket) {
    this.#socket = connect(socket);
    let cause = `The daemon of machine "${machine}" has gone.`;
    this.setup = new Promise((resolve, reject) => {
      readLines(this.#socket, (line) => {
        const message = line as ToNode;
        if (message.type === "setup") resolve(message.setup);
        else if (message.type === "refusal") cause = message.message;
        else if (message.type === "inject") void this.#inject(message.id, message);
        else {
          this.situation = message.situation;
          this.onChange();
        }
      });
      this.#socket.on("error", (error: NodeJS.ErrnoException) => {
        if (error.syscall !== "connect") return;
        cause = `Cannot reach the daemon of machine "${machine}" (${error.code}). A node runs on its machine's host, as the daemon's user.`;
      });
      this.#socket.on("close", () => {
        this.failure = new HeadraceError("unreachable", cause);
        reject(this.failure);
        this.onChange();
      });
    });
    this.send({ type: "hello", protocol: NODE_PROTOCOL, secret, pid: process.pid });
  }

  /** The daemon is not keeping up. */
  get congested(): boolean {
    return this.#socket.writableLength > 8 * 2 ** 20;
  }

  send(message: FromNode): void {
    writeLine(this.#socket, message);
  }

  hold(): void {
    if (this.#holds++ === 0) this.#socket.ref();
  }

  readonly letGo = (): void => {
    if (--this.#holds === 0) this.#socket.unref();
  };

  close(): void {
    this.#socket.destroy();
  }

  async #inject(id: number, injection: Injection): Promise<void> {
    try {
      await this.onInject(injection);
      this.send({ type: "injected", id });
    } catch (error) {
      this.send({ type: "injected", id, error: messageOf(error) });
    }
  }
}
