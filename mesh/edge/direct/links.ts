/**
 * One process's direct links: the socket on which it listens for its producers, and those that it has opened to its
 * consumers. Each frame names its stream by a token, which the consumer has made up, and told the producer in an ack.
 */
import { connect, createServer, type Server, type Socket } from "node:net";
import { join } from "node:path";
import type { LinkPlace } from "../../protocol/node.ts";
import { parseChunks } from "../batch.ts";
import type { Carrier } from "../dispatcher.ts";
import type { Frame } from "../frames.ts";
import type { Chunk } from "../protocol.ts";
import { DirectLink, type LinkEvents } from "./link.ts";
import { FIELD, formatChunk, parseChunk } from "./wire.ts";

/** Two nodes with hundreds of replicas each would otherwise run out of descriptors. NATS carries the rest. */
const MAX_DIALLED = 64;
const REDIAL_MS = 1000;
const NO_BYTES = new Uint8Array(0);

/** The consumer's end of a stream. */
export interface LinkReader {
  chunks(chunks: Chunk[]): void;
  probe(json: Buffer, link: DirectLink): void;
}

/** The producer's end of a stream. */
export interface LinkWriter {
  ack(json: Buffer): void;
  /** The link has broken. What was written to it may be lost. */
  closed(): void;
}

interface Dialled {
  link: DirectLink;
  /** By token. */
  writers: Map<string, LinkWriter>;
}

export class DirectLinks {
  /** Rises with every read from one of the sockets. */
  reads = 0;
  /** By token. */
  readonly readers = new Map<string, LinkReader>();
  readonly #place: LinkPlace;
  readonly #memoryFolder: string | undefined;
  readonly #malformed: () => void;
  readonly #accepted = new Set<DirectLink>();
  /** Both by the socket's name. */
  readonly #dialled = new Map<string, Dialled>();
  readonly #brokenAt = new Map<string, number>();
  #server: Server | undefined;

  constructor(place: LinkPlace, memoryFolder: string | undefined, malformed: () => void) {
    this.#place = place;
    this.#memoryFolder = memoryFolder;
    this.#malformed = malformed;
  }

  /** Returns the name of this process's socket, or undefined if it cannot listen. */
  listen(): string | undefined {
    this.#server ??= createServer((socket) => this.#accept(socket))
      .on("error", () => {})
      .listen({ path: this.pathOf(this.#place.own), exclusive: true })
      .unref();
    return this.#server.listening ? this.#place.own : undefined;
  }

  pathOf(name: string): string {
    return join(this.#place.folder, name);
  }

  /** The link can be written to at once. Undefined if there are too many, or that socket has just failed. */
  dial(name: string, token: string, writer: LinkWriter): DirectLink | undefined {
    const dialled = this.#dialled.get(name) ?? this.#connect(name);
    dialled?.writers.set(token, writer);
    return dialled?.link;
  }

  /** The link closes with its last stream. */
  hangUp(name: string, token: string): void {
    const dialled = this.#dialled.get(name);
    if (!dialled?.writers.delete(token) || dialled.writers.size > 0) return;
    this.#dialled.delete(name);
    dialled.link.close();
  }

  /** Carries the chunks of the stream with that token. */
  carrierOver(link: DirectLink, token: string, prefix: string): Required<Carrier> {
    return {
      socket: link,
      prefix,
      writeChunk: (chunk) =>
        link.write(formatChunk(token, chunk, this.#memoryFolder), chunk.notice ? NO_BYTES : chunk.bytes),
      writeBatch: (headers, payload) => link.write(`batch\0${token}\0${headers}\0`, payload),
    };
  }

  close(): void {
    this.#server?.close();
    for (const link of this.#accepted) link.close();
    for (const { link } of this.#dialled.values()) link.close();
  }

  #accept(socket: Socket): void {
    const link = this.#linkOver(socket, {
      frame: (frame) => this.#onFrame(frame, link),
      closed: () => this.#accepted.delete(link),
    });
    this.#accepted.add(link);
  }

  #onFrame(frame: Required<Frame>, link: DirectLink): void {
    // A stream that has ended may still have frames on their way.
    const reader = this.readers.get(frame.fields[FIELD.token] ?? "");
    if (!reader) return;
    const [name, , headers = ""] = frame.fields;
    if (name === "probe") {
      reader.probe(frame.body as Buffer, link);
      return;
    }
    const chunk = name === "batch" ? undefined : parseChunk(frame, this.#memoryFolder);
    const chunks = name === "batch" ? parseChunks(headers, frame.body)?.chunks : chunk && [chunk];
    if (chunks) reader.chunks(chunks);
    else this.#malformed();
  }

  #connect(name: string): Dialled | undefined {
    const brokenAt = this.#brokenAt.get(name) ?? Number.NEGATIVE_INFINITY;
    if (this.#dialled.size >= MAX_DIALLED || performance.now() - brokenAt < REDIAL_MS) return undefined;
    const writers = new Map<string, LinkWriter>();
    const link = this.#linkOver(connect(this.pathOf(name)), {
      frame: ({ fields, body }) => writers.get(fields[FIELD.token] ?? "")?.ack(body as Buffer),
      closed: () => {
        if (this.#dialled.get(name)?.link !== link) return;
        this.#dialled.delete(name);
        this.#noteBroken(name);
        for (const writer of writers.values()) writer.closed();
      },
    });
    this.#dialled.set(name, { link, writers });
    return { link, writers };
  }

  #noteBroken(name: string): void {
    const now = performance.now();
    for (const [other, at] of this.#brokenAt) if (now - at >= REDIAL_MS) this.#brokenAt.delete(other);
    this.#brokenAt.set(name, now);
  }

  #linkOver(socket: Socket, events: Pick<LinkEvents, "frame" | "closed">): DirectLink {
    return new DirectLink(socket, { ...events, read: () => this.reads++, malformed: this.#malformed });
  }
}
