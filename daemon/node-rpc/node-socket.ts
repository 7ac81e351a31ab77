/** The private Unix socket on which nodes connect to their daemon. */
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer, type Server, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { HeadraceError } from "../../graph/errors.ts";
import { newSecret } from "../../mesh/nats/topology.ts";
import { type FromNode, fromNodeSchema, type ToNode } from "../../mesh/protocol/node.ts";
import { NODE_PROTOCOL, outliveFailedWrites, readLines, writeLine } from "../../mesh/system/json-lines.ts";
import { removeAtDeath } from "../../mesh/system/process-reaper.ts";
import {
  type Frame,
  FrameReader,
  MAGIC,
  readHello,
  refusal,
  writeFrame,
} from "../../node-api/gateway/frames.ts";

export interface Caller {
  pid: number;
  send(message: ToNode): void;
  hangUp(): void;
  /** Resolves once the connection has closed, and all of its messages have been passed on. */
  gone: Promise<void>;
}

/** Whatever is waiting for a node to connect. `message` is undefined for one that is malformed. */
export interface Host {
  /** Returns the reason, if the caller is refused. */
  greet(caller: Caller): string | undefined;
  onMessage(message: FromNode | undefined): void;
  /** For a node in another language. Resolves to `path` once its proxy listens there. */
  startProxy(pid: number, path: string): Promise<string>;
}

const HELLO_TIMEOUT_MS = 60_000;
const UNEXPECTED = "The daemon does not expect this node. Its dataflow may have ended.";

export class NodeSocket {
  readonly path: string;
  readonly #server: Server;
  readonly #hosts = new Map<string, Host>();
  readonly #sockets = new Set<Socket>();
  #proxies = 0;

  private constructor() {
    // A socket's path is limited to about 100 bytes, so it cannot be in the data folder.
    const folder = mkdtempSync(join(tmpdir().length < 70 ? tmpdir() : "/tmp", "headrace-"));
    removeAtDeath(folder);
    this.path = join(folder, "nodes");
    this.#server = createServer((socket) => this.#accept(socket));
  }

  static async open(): Promise<NodeSocket> {
    const nodeSocket = new NodeSocket();
    await once(nodeSocket.#server.listen(nodeSocket.path), "listening");
    return nodeSocket;
  }

  /** Makes a secret with which a node can connect to `host`. */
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
    const impatience = setTimeout(() => socket.destroy(), HELLO_TIMEOUT_MS).unref();
    const gone = new Promise<void>((resolve) => socket.on("close", () => resolve()));
    this.#sockets.add(socket.on("error", () => {}));
    outliveFailedWrites(socket);
    void gone.then(() => {
      this.#sockets.delete(socket);
      clearTimeout(impatience);
    });

    socket.once("data", (first: Buffer) => {
      socket.pause().unshift(first);
      if (first[0] === MAGIC[0]) this.#redirect(socket);
      else this.#serveConnection(socket, gone, () => clearTimeout(impatience));
      socket.resume();
    });
  }

  /** A binding is sent on to a proxy of its own, so that its messages never pass through this thread. */
  #redirect(socket: Socket): void {
    const leave = (answer: Frame): void => {
      writeFrame(socket, answer);
      socket.destroySoon();
    };
    const reader = new FrameReader((frame) => {
      const { secret, pid } = readHello(frame);
      const host = this.#hosts.get(secret);
      if (!host) throw new HeadraceError("unauthorized", UNEXPECTED);
      socket.pause();
      host.startProxy(pid, `${this.path}-${++this.#proxies}`).then(
        (path) => leave({ fields: ["moved", path] }),
        (error) => leave(refusal(error)),
      );
    });
    socket.on("data", (bytes: Buffer) => {
      try {
        if (socket.writable) reader.push(bytes);
      } catch (error) {
        leave(refusal(error));
      }
    });
  }

  #serveConnection(socket: Socket, gone: Promise<void>, greeted: () => void): void {
    let host: Host | undefined;
    readLines(socket, (line) => {
      const message = fromNodeSchema.safeParse(line).data;
      if (host) return host.onMessage(message);
      if (message?.type !== "hello") return void socket.destroy();
      const wanted = this.#hosts.get(message.secret);
      const send = (reply: ToNode): void => writeLine(socket, reply);
      let objection: string | undefined = UNEXPECTED;
      if (message.protocol !== NODE_PROTOCOL) {
        objection = `This node speaks version ${message.protocol} of the node protocol, and its daemon version ${NODE_PROTOCOL}. Use the daemon's release of Headrace.`;
      } else if (wanted)
        objection = wanted.greet({ pid: message.pid, send, hangUp: () => socket.destroy(), gone });
      if (objection === undefined) {
        host = wanted;
        greeted();
      } else {
        send({ type: "refusal", message: objection });
        socket.end();
      }
    });
  }
}
