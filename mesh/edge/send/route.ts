/**
 * The way to one reader in another process. It begins as NATS, becomes a direct link if the reader's ack offers one,
 * and is NATS again if that breaks. After each change, what was in flight is sent again the new way.
 *
 * A reader in another language has a proxy, which runs the edge protocol, and a program. While the program keeps up,
 * messages take a *shortcut*: they are written straight to the program. If the sender is such a program too, it can
 * write them itself. A shortcut carries nothing twice. Whatever it does not deliver soon goes the ordinary way.
 */
import type { EdgeContext } from "../context.ts";
import type { DirectLink } from "../direct/link.ts";
import type { Carrier } from "../dispatcher.ts";
import type { Ack, Chunk, LinkOffer } from "../protocol.ts";
import { headerPrefix } from "../wire.ts";
import type { Cursor } from "./cursor.ts";

export interface RouteSubjects {
  chunks: string;
  probes: string;
}

export interface RouteEvents {
  /** An ack has come over the link. */
  ack(json: Buffer): void;
  /** The way has changed, so the reader must be probed, and be sent again all that it has not received. */
  changed(): void;
}

/** Where a program is to write a reader's messages. */
export interface ShortcutTarget {
  token: string;
  path: string;
}

export class Route {
  readonly #edgeContext: EdgeContext;
  readonly #stream: object;
  readonly #subjects: RouteSubjects;
  readonly #nats: Carrier;
  readonly #events: RouteEvents;
  readonly #cursor: () => Cursor;
  #direct: { offer: LinkOffer; link: DirectLink; carrier: Carrier } | undefined;
  #program: { name: string; carrier: Carrier } | undefined;
  /** Of the reader's attempt. */
  #epoch = 0;
  /** While `told`, the program may not have heard yet, so the messages are sent from here as well. */
  #delegation: "none" | "told" | "confirmed" = "none";

  /** `stream` stands for the numbered stream that the chunks are of. */
  constructor(
    edgeContext: EdgeContext,
    stream: object,
    subjects: RouteSubjects,
    cursor: () => Cursor,
    events: RouteEvents,
  ) {
    this.#edgeContext = edgeContext;
    this.#stream = stream;
    this.#subjects = subjects;
    this.#nats = edgeContext.dispatcher.carrierTo(subjects.chunks, headerPrefix(edgeContext));
    this.#cursor = cursor;
    this.#events = events;
  }

  /** Whether this node's program writes the messages itself. */
  get delegated(): boolean {
    return this.#delegation !== "none" && this.#cursor().shortcut;
  }

  send(chunk: Chunk): void {
    const { dispatcher } = this.#edgeContext;
    const cursor = this.#cursor();
    if (!this.#direct) dispatcher.chunk(this.#stream, this.#nats, chunk);
    else if (!cursor.shortcut || this.#delegation === "told")
      dispatcher.chunk(this, this.#direct.carrier, chunk);
    else if (this.#delegation === "confirmed") return;
    else if (this.#program && chunk.bytes.length === chunk.size)
      dispatcher.chunk(this, this.#program.carrier, chunk);
    // A program takes only whole messages. The sender goes on from where the cursor is then.
    else cursor.rewind();
  }

  probe(json: Uint8Array): void {
    const { dispatcher } = this.#edgeContext;
    if (!this.#direct) {
      dispatcher.probe(this.#subjects.probes, json);
      return;
    }
    dispatcher.flush();
    this.#direct.link.write(`probe\0${this.#direct.offer.token}\0`, json);
    this.#direct.link.flush();
  }

  /** Takes the way that the reader's newest ack offers. */
  follow({ link: offer, maps, alone, epoch }: Ack): void {
    const cursor = this.#cursor();
    // Within one attempt it stays so, since the reader may have stopped listening.
    cursor.alone = alone === true || (cursor.alone && epoch === this.#epoch);
    this.#epoch = epoch;
    const known = this.#direct?.offer;
    if (offer?.token !== known?.token) this.#switchTo(offer, maps);
    else if (this.#direct && offer) {
      this.#direct.offer = offer;
      if (offer.program !== known?.program) this.leaveShortcut();
    }
    cursor.maps = this.#direct !== undefined && maps === true;
    if (!cursor.shortcut && cursor.caughtUp) this.#openShortcut();
  }

  /** Leaves it to this node's program to write the next messages, if the reader keeps up. */
  delegate(): ShortcutTarget | undefined {
    const { links } = this.#edgeContext;
    const cursor = this.#cursor();
    if (!this.#direct || !links || !cursor.caughtUp) return undefined;
    [this.#delegation, cursor.shortcut] = ["told", true];
    const { token, socket, program = socket } = this.#direct.offer;
    return { token, path: links.pathOf(program) };
  }

  /** Call it once the program is certain to write each further message. */
  confirmDelegation(): void {
    this.#edgeContext.dispatcher.flush();
    if (this.#delegation === "told") this.#delegation = "confirmed";
  }

  /** Call it once the program writes no more. What it has written, and is not known to have arrived, is sent again. */
  undelegate(): void {
    if (this.delegated) this.leaveShortcut();
    this.#delegation = "none";
    if (this.#cursor().caughtUp) this.#openShortcut();
  }

  leaveShortcut(): void {
    if (this.#cursor().shortcut) this.#events.changed();
  }

  /** For a process that is about to end: sees to it that nothing is left in its memory, or with a busy program. */
  flushForExit(): void {
    if (this.#direct?.link.backlogged) this.#switchTo(undefined);
    else this.leaveShortcut();
    this.#edgeContext.dispatcher.flush();
    if (this.#direct?.link.backlogged) this.#switchTo(undefined);
  }

  close(): void {
    this.#hangUpOnProgram();
    if (this.#direct) this.#edgeContext.links?.hangUp(this.#direct.offer.socket, this.#direct.offer.token);
    this.#direct = undefined;
    this.#delegation = "none";
  }

  #switchTo(offer: LinkOffer | undefined, maps = false): void {
    const wasDirect = this.#direct !== undefined;
    this.close();
    const writer = { ack: this.#events.ack, closed: () => this.#switchTo(undefined) };
    const { links } = this.#edgeContext;
    const link = offer && links?.dial(offer.socket, offer.token, writer);
    if (link && links)
      this.#direct = { offer, link, carrier: links.carrierOver(link, offer.token, this.#nats.prefix) };
    if (!link && !wasDirect) return;
    const cursor = this.#cursor();
    [cursor.alone, cursor.maps] = [true, link !== undefined && maps];
    this.#events.changed();
  }

  #openShortcut(): void {
    const { token, program: name } = this.#direct?.offer ?? {};
    if (name !== this.#program?.name) this.#hangUpOnProgram();
    if (!name || !token) return;
    const closed = (): void => {
      this.#program = undefined;
      this.leaveShortcut();
    };
    const { links } = this.#edgeContext;
    const link = links?.dial(name, token, { ack() {}, closed });
    if (!link || !links) return;
    this.#program = { name, carrier: { ...links.carrierOver(link, token, ""), writeBatch: undefined } };
    [this.#cursor().shortcut, this.#delegation] = [true, "none"];
  }

  #hangUpOnProgram(): void {
    if (this.#program && this.#direct)
      this.#edgeContext.links?.hangUp(this.#program.name, this.#direct.offer.token);
    this.#program = undefined;
  }
}
