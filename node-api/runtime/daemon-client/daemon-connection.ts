/** A node's connection to its daemon. It also keeps the process alive while something waits on the mesh. */
import { connect, type Socket } from "node:net";
import { HeadraceError, messageOf } from "../../../graph/errors.ts";
import type { Ticket } from "../../../mesh/protocol/api.ts";
import type {
  FromNode,
  Injection,
  LiveConfig,
  ParamCheck,
  Setup,
  ToNode,
} from "../../../mesh/protocol/node.ts";
import type { AnswerOf, CallName, Notices, RequestOf } from "../../../mesh/protocol/node-calls.ts";
import { NODE_PROTOCOL, readLines } from "../../../mesh/system/json-lines.ts";
import { SocketWriter } from "./socket-writer.ts";

type Answer = Omit<Extract<ToNode, { type: "answer" }>, "type" | "id">;

export class DaemonConnection {
  readonly setup: Promise<Setup>;
  /** The latest configuration from the daemon, once it has sent one. */
  liveConfig: LiveConfig | undefined;
  /** Set once the connection has closed. */
  failure: HeadraceError | undefined;
  onChange: () => void = () => {};
  onInject: (injection: Injection) => Promise<void> | undefined = () => undefined;
  /** Throws to refuse the values. Returns whether the node must restart to read them. */
  onCheckParams: (check: ParamCheck) => boolean = () => true;
  readonly #socket: Socket;
  readonly #writer: SocketWriter;
  readonly #calls = new Map<number, (answer: Answer) => void>();
  readonly #listeners = new Set<{ name: string; listen(notice: unknown): void }>();
  #lastCall = 0;
  #holds = 0;

  constructor({ socket, secret, machine, pid = process.pid }: Ticket & { pid?: number }) {
    this.#socket = connect(socket);
    this.#writer = new SocketWriter(this.#socket);
    let cause = `The daemon of machine "${machine}" has gone.`;
    this.setup = new Promise((resolve, reject) => {
      readLines(this.#socket, (line) => {
        const message = line as ToNode;
        if (message.type === "setup") resolve(message.setup);
        else if (message.type === "refusal") cause = message.message;
        else if (message.type === "inject") void this.#inject(message.id, message);
        else if (message.type === "checkParams") this.#checkParams(message.id, message);
        else if (message.type === "answer") this.#calls.get(message.id)?.(message);
        else if (message.type === "notice") this.#announce(message.name, message.notice);
        else {
          this.liveConfig = message.situation;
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
        for (const settle of this.#calls.values()) settle({ error: this.failure });
        this.onChange();
      });
    });
    this.send({ type: "hello", protocol: NODE_PROTOCOL, secret, pid });
  }

  /** Whether the daemon is not keeping up. */
  get congested(): boolean {
    return this.#writer.bytes > 8 * 2 ** 20;
  }

  send(message: FromNode): void {
    this.#writer.write(`${JSON.stringify(message)}\n`);
  }

  /**
   * Calls the daemon, and keeps the process alive until it has answered. It rejects if the connection closes first.
   */
  async call<Name extends CallName>(
    name: Name,
    request: RequestOf<Name>,
    holds = true,
  ): Promise<AnswerOf<Name>> {
    if (this.failure) throw this.failure;
    const id = ++this.#lastCall;
    this.send({ type: "call", id, name, request });
    if (holds) this.hold();
    const { answer, error } = await new Promise<Answer>((resolve) => this.#calls.set(id, resolve));
    this.#calls.delete(id);
    if (holds) this.letGo();
    if (error) throw new HeadraceError(error.code, error.message);
    return answer as AnswerOf<Name>;
  }

  /** Listens until the returned function is called. That alone does not keep the process alive. */
  onNotice<Name extends keyof Notices>(name: Name, listen: (notice: Notices[Name]) => void): () => void {
    const listener = { name, listen };
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  hold(): void {
    if (this.#holds++ === 0) this.#socket.ref();
  }

  readonly letGo = (): void => {
    if (--this.#holds === 0) this.#socket.unref();
  };

  /** Returns once all that has been sent is written. */
  flush(): void {
    this.#writer.flush();
  }

  /** Makes every write block from now on, since at the exit there is no later turn in which to finish one. */
  block(): void {
    this.#writer.block();
  }

  close(): void {
    this.#socket.destroy();
  }

  #announce(name: string, notice: unknown): void {
    for (const listener of this.#listeners) if (listener.name === name) listener.listen(notice);
  }

  #checkParams(id: number, check: ParamCheck): void {
    try {
      this.send({ type: "paramsChecked", id, restart: this.onCheckParams(check) });
    } catch (error) {
      this.send({ type: "paramsChecked", id, restart: false, error: messageOf(error) });
    }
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
