/** The private Unix socket on which nodes connect to their daemon. */
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer, type Server, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { HeadraceError } from "../../graph/errors.ts";
import { type Frame, FrameReader, MAGIC, writeFrame } from "../../mesh/edge/frames.ts";
import { newSecret } from "../../mesh/nats/topology.ts";
import { type FromNode, fromNodeSchema, type LinkPlace, type ToNode } from "../../mesh/protocol/node.ts";
import { NODE_PROTOCOL, outliveFailedWrites, readLines, writeLine } from "../../mesh/system/json-lines.ts";
import { removeAtDeath } from "../../mesh/system/process-reaper.ts";
import { readHello, refusal } from "../../node-api/gateway/hello.ts";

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

/** Removes the sockets that an attempt has listened on. */
export function removeLinks({ folder, own, program }: LinkPlace): void {
  for (const name of [own, program]) rmSync(join(folder, name), { force: true });
}

export class NodeSocket {
  readonly path: string;
  readonly #server: Server;
  readonly #hosts = new Map<string, Host>();
  readonly #held = new Map<Host, { onArrival(): void; waiting: (() => void)[] }>();
  readonly #sockets = new Set<Socket>();
  #proxies = 0;
  #links = 0;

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

  /** For one attempt of a replica. Undefined if `HEADRACE_DIRECT_LINKS` is `off`. */
  newLinkPlace(): LinkPlace | undefined {
    if (process.env.HEADRACE_DIRECT_LINKS === "off") return undefined;
    const own = `link-${++this.#links}`;
    return { folder: dirname(this.path), own, program: `${own}p` };
  }

  revoke(secret: string): void {
    const host = this.#hosts.get(secret);
    this.#hosts.delete(secret);
    // Whoever still waits for it is now refused.
    if (host) this.admit(host);
  }

  /** Leaves the host's node without an answer when it connects, until `admit` is called. */
  hold(host: Host, onArrival: () => void): void {
    this.#held.set(host, { onArrival, waiting: [] });
  }

  admit(host: Host): void {
    const waiting = this.#held.get(host)?.waiting ?? [];
    this.#held.delete(host);
    for (const answer of waiting) answer();
  }

  close(): void {
    this.#server.close();
    for (const socket of this.#sockets) socket.destroy();
    rmSync(dirname(this.path), { recursive: true, force: true });
  }

  #accept(socket: Socket): void {
    const impatience = setTimeout(() => socket.destroy(), HELLO_TIMEOUT_MS).unref();
    const greeted = (): void => clearTimeout(impatience);
    const gone = new Promise<void>((resolve) => socket.on("close", () => resolve()));
    this.#sockets.add(socket.on("error", () => {}));
    outliveFailedWrites(socket);
    void gone.then(() => {
      this.#sockets.delete(socket);
      clearTimeout(impatience);
    });

    socket.once("data", (first: Buffer) => {
      socket.pause().unshift(first);
      if (first[0] === MAGIC[0]) this.#redirect(socket, greeted);
      else this.#serveConnection(socket, gone, greeted);
      socket.resume();
    });
  }

  /** Calls `answer` with the host that has this secret, if any: at once, unless that host is held. */
  #whenAdmitted(secret: string, socket: Socket, answer: (host: Host | undefined) => void): void {
    const host = this.#hosts.get(secret);
    const held = host && this.#held.get(host);
    if (held) {
      held.waiting.push(() => socket.destroyed || answer(this.#hosts.get(secret)));
      held.onArrival();
    } else answer(host);
  }

  /** A binding is sent on to a proxy of its own, so that its messages never pass through this thread. */
  #redirect(socket: Socket, greeted: () => void): void {
    const leave = (answer: Frame): void => {
      writeFrame(socket, answer);
      socket.destroySoon();
    };
    const reader = new FrameReader((frame) => {
      const { secret, pid } = readHello(frame);
      socket.pause();
      greeted();
      this.#whenAdmitted(secret, socket, (host) => {
        if (!host) return leave(refusal(new HeadraceError("unauthorized", UNEXPECTED)));
        host.startProxy(pid, `${this.path}-${++this.#proxies}`).then(
          (path) => leave({ fields: ["moved", path] }),
          (error) => leave(refusal(error)),
        );
      });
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
      const send = (reply: ToNode): void => writeLine(socket, reply);
      const refuse = (objection: string): void => {
        send({ type: "refusal", message: objection });
        socket.end();
      };
      if (message.protocol !== NODE_PROTOCOL) {
        return refuse(
          `This node speaks version ${message.protocol} of the node protocol, and its daemon version ${NODE_PROTOCOL}. Use the daemon's release of Headrace.`,
        );
      }
      if (this.#hosts.has(message.secret)) greeted();
      this.#whenAdmitted(message.secret, socket, (wanted) => {
        const caller = { pid: message.pid, send, hangUp: () => socket.destroy(), gone };
        const objection = wanted ? wanted.greet(caller) : UNEXPECTED;
        if (objection === undefined) host = wanted;
        else refuse(objection);
      });
    });
  }
}
