/** The socket on which one binding makes its calls. Each connection is answered in order, one call at a time. */
import { timingSafeEqual } from "node:crypto";
import { once } from "node:events";
import { createServer, type Server, type Socket } from "node:net";
import { HeadraceError } from "../../graph/errors.ts";
import { Fifo } from "../../mesh/edge/fifo.ts";
import { type Frame, FrameReader, writeFrame } from "../../mesh/edge/frames.ts";
import { outliveFailedWrites } from "../../mesh/system/json-lines.ts";
import { readHello, refusal } from "./hello.ts";

export interface Connection {
  /** Whether the connection has closed, so that nobody will read its answers. */
  readonly destroyed: boolean;
}

/** Undefined for the few calls that get none. */
export type Answer = Frame | undefined | Promise<Frame | undefined>;

export interface Responder {
  answer(call: Required<Frame>, connection: Connection): Answer;
  /** A connection has closed. */
  left(connection: Connection): void;
}

export class GatewayServer {
  /** Resolves at the first `hello`. */
  readonly greeted: Promise<void>;
  /** Called when the last connection that had said `hello` has closed. */
  onLastClose: () => void = () => {};
  readonly #server: Server;
  readonly #secret: Buffer;
  readonly #responder: Responder;
  #resolveGreeted: () => void = () => {};
  #connections = 0;

  private constructor(secret: string, responder: Responder) {
    this.#secret = Buffer.from(secret);
    this.#responder = responder;
    this.#server = createServer((socket) => this.#attend(socket));
    this.greeted = new Promise((resolve) => {
      this.#resolveGreeted = resolve;
    });
  }

  static async listen(path: string, secret: string, responder: Responder): Promise<GatewayServer> {
    const server = new GatewayServer(secret, responder);
    await once(server.#server.listen(path), "listening");
    return server;
  }

  /** Resolves once every connection has closed, and so all that they said has been heard. */
  async close(): Promise<void> {
    await once(this.#server.close(), "close");
  }

  #attend(socket: Socket): void {
    const calls = new Fifo<Required<Frame>>();
    const reader = new FrameReader((frame) => {
      if (!reader.trusted) this.#admit(frame);
      reader.trusted = true;
      calls.push(frame);
      if (calls.length === 1) work();
      else socket.pause();
    });
    const reply = (answer: Frame | undefined): void => {
      if (answer && socket.writable) writeFrame(socket, answer);
      calls.shift();
    };
    const work = (): void => {
      for (let call = calls.at(0); call; call = calls.at(0)) {
        // A caller that does not read its answers is held back, so that they do not pile up here.
        if (socket.writableNeedDrain) return void socket.once("drain", work);
        const answer = this.#answer(call, socket);
        if (answer instanceof Promise)
          return void answer.then(reply, (error) => reply(refusal(error))).then(work);
        reply(answer);
      }
      if (socket.isPaused()) socket.resume();
    };
    outliveFailedWrites(socket);
    socket.on("error", () => {});
    socket.on("data", (bytes) => {
      try {
        if (socket.writable) reader.push(bytes);
      } catch (error) {
        writeFrame(socket, refusal(error));
        socket.destroySoon();
      }
    });
    socket.on("close", () => {
      this.#responder.left(socket);
      if (reader.trusted && --this.#connections === 0) this.onLastClose();
    });
  }

  #admit(frame: Frame): void {
    const secret = Buffer.from(readHello(frame).secret);
    if (secret.length !== this.#secret.length || !timingSafeEqual(secret, this.#secret))
      throw new HeadraceError("unauthorized", "This is not the node's secret.");
    this.#connections++;
    this.#resolveGreeted();
  }

  #answer(call: Required<Frame>, socket: Socket): Answer {
    try {
      return this.#responder.answer(call, socket);
    } catch (error) {
      return refusal(error);
    }
  }
}
