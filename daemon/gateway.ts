/** The private Unix socket on which nodes greet their daemon. */
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer, type Server, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { NODE_PROTOCOL, readLines, writeLine } from "../mesh/control/lines.ts";
import { type FromNode, fromNodeSchema, type ToNode } from "../mesh/control/node.ts";
import { removeAtDeath } from "../mesh/lifeline.ts";
import { newSecret } from "../mesh/nats/topology.ts";

export interface Caller {
  pid: number;
  send(message: ToNode): void;
  hangUp(): void;
  /** Resolves once all that it said has been passed on. */
  gone: Promise<void>;
}

/** Whoever expects a node. `message` is undefined for one that is malformed. */
export interface Host {
  /** Returns the reason, if the caller is refused. */
  greet(caller: Caller): string | undefined;
  hear(message: FromNode | undefined): void;
}

const HELLO_TIMEOUT_MS = 60_000;

export class Gateway {
  readonly path: string;
  readonly #server: Server;
  readonly #hosts = new Map<string, Host>();
  readonly #sockets = new Set<Socket>();

  private constructor() {
    // A socket's path is limited to about 100 bytes, so it cannot be in the data folder.
    const folder = mkdtempSync(join(tmpdir().length < 70 ? tmpdir() : "/tmp", "headrace-"));
    removeAtDeath(folder);
    this.path = join(folder, "nodes");
    this.#server = createServer((socket) => this.#accept(socket));
  }

  static async open(): Promise<Gateway> {
    const gateway = new Gateway();
    await once(gateway.#server.listen(gateway.path), "listening");
    return gateway;
  }

  /** Returns the secret that leads to `host`. */
  expect(host: Host): string {
    const secret = newSecret();
    this.#hosts.set(secret, host);
    return secret;
  }

  revoke(secret: string): void {
    this.#hosts.delete(secret);
  }

  close(): void {
    this.#server.close();
    for (const socket of this.#sockets) socket.destroy();
    rmSync(dirname(this.path), { recursive: true, force: true });
  }

  #accept(socket: Socket): void {
    let host: Host | undefined;
    const impatience = setTimeout(() => socket.destroy(), HELLO_TIMEOUT_MS).unref();
    const gone = new Promise<void>((resolve) => socket.on("close", () => resolve()));
    this.#sockets.add(socket.on("error", () => {}));
    outliveFailedWrites(socket);
    void gone.then(() => {
      this.#sockets.delete(socket);
      clearTimeout(impatience);
    });

    readLines(socket, (line) => {
      const message = fromNodeSchema.safeParse(line).data;
      if (host) return host.hear(message);
      if (message?.type !== "hello") return void socket.destroy();
      const wanted = this.#hosts.get(message.secret);
      const send = (reply: ToNode): void => writeLine(socket, reply);
      let refusal: string | undefined = "The daemon does not expect this node. Its dataflow may have ended.";
      if (message.protocol !== NODE_PROTOCOL) {
        refusal = `This node speaks version ${message.protocol} of the node protocol, and its daemon version ${NODE_PROTOCOL}. Use the daemon's release of Headrace.`;
      } else if (wanted)
        refusal = wanted.greet({ pid: message.pid, send, hangUp: () => socket.destroy(), gone });
      if (refusal === undefined) {
        host = wanted;
        clearTimeout(impatience);
      } else {
        send({ type: "refusal", message: refusal });
        socket.end();
      }
    });
  }
}

/**
 * A write to a node that has just exited fails, and Node would then close the socket with the node's last commit and
 * goodbye unread. The socket still closes once those have been read.
 */
function outliveFailedWrites(socket: Socket): void {
  const { _write, _writev } = socket;
  socket._write = (chunk, encoding, done) => _write.call(socket, chunk, encoding, () => done());
  socket._writev = (chunks, done) => _writev?.call(socket, chunks, () => done());
}
