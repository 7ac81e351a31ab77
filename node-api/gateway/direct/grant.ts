/**
 * What a program may do on one output without asking: how many messages it may post, to which readers it writes them
 * itself, and which segments it may fill.
 *
 * The program writes a post to its journal, then reads its grants, and only then writes to the readers. The proxy
 * writes a grant, and then reads the journal. So either the proxy has seen the post or the program has seen the grant,
 * and no two messages ever get the same number.
 */
import type { Frame } from "../../../mesh/edge/frames.ts";
import { LIMITS } from "../../../mesh/edge/protocol.ts";
import type { Consumer } from "../../../mesh/edge/send/consumer.ts";
import type { Outlet } from "../../../mesh/edge/send/outlet.ts";
import type { Route } from "../../../mesh/edge/send/route.ts";
import type { Loan, WrittenSegments } from "../memory.ts";

/** The most that a post may carry in its frame. */
export const MAX_INLINE_BYTES = 64 * 2 ** 10;
/** More credit is not worth a frame until there is this much, or the program is about to run out. */
const CREDIT_STEP = 128;
/** A program wakes its proxy when two are left, and fills those while the next are being lent. */
const SPARES = 5;

export interface Conditions {
  /** False for a node that hands over or stops, which must get an answer to each send. */
  allowed: boolean;
  /** Whether the program reads its grants. If not, it is told only what it must know. */
  isRead: boolean;
  /** Whether the proxy reads the journal without being woken. */
  polling: boolean;
}

export class Grant {
  readonly name: string;
  readonly outlet: Outlet;
  /** How many posts have been read. */
  posts = 0;
  /** Whether the program made the envelope of its latest message, as it must to write that to a reader. */
  stamps = true;
  /** The size of the latest message, if that was in a segment. */
  segmentBytes = 0;
  /** Whether the proxy has to pass each message on to somebody. */
  passesOn = true;
  /** The segments that have been lent ahead. */
  #spares: Loan[] = [];
  /** For each reader that the program writes to, its fields in the grant. */
  readonly #links = new Map<Route, string[]>();
  /** What the program was last told. */
  #told = { limit: 0, wakes: true };

  constructor(name: string, outlet: Outlet) {
    this.name = name;
    this.outlet = outlet;
  }

  /** Whether the program may be writing to some reader. */
  get linked(): boolean {
    return this.#links.size > 0;
  }

  /** Whether the program has been told of credit that it has not used. */
  get hasCredit(): boolean {
    return this.#told.limit > this.posts;
  }

  /** Returns the grant's frame, if the program should have a new one. `opened` gets the routes that are new in it. */
  update({ allowed, isRead, polling }: Conditions, opened: Route[]): Frame | undefined {
    const credit = allowed ? this.#credit : 0;
    let relinked = false;
    for (const route of this.#links.keys()) if (!route.delegated) relinked = this.#links.delete(route);
    const count = this.#links.size;
    if (credit > 0 && isRead && this.stamps) this.#link(opened);
    relinked ||= this.#links.size > count;

    this.passesOn = this.outlet.observed || !this.outlet.consumers.every(this.#isServed);
    const told = this.#told;
    const limit = this.posts + credit;
    const wakes = this.passesOn && !polling;
    const isLow = told.limit - this.posts < CREDIT_STEP;
    const isMore = limit >= told.limit + (isLow ? 1 : CREDIT_STEP);
    const isLess = limit < told.limit && (!allowed || !this.stamps || credit < CREDIT_STEP);
    const mustTell = relinked || (wakes && !told.wakes) || (isLess && credit === 0);
    if (!mustTell && !(isRead && (isMore || isLess || wakes !== told.wakes))) return undefined;
    this.#told = { limit, wakes };
    return this.#frame();
  }

  /** Returns a grant with no readers in it. Once the program has that, the routes must leave their shortcuts. */
  unlink(): { frame: Frame; routes: Route[] } {
    const routes = [...this.#links.keys()];
    this.#links.clear();
    this.#told.wakes = true;
    return { frame: this.#frame(), routes };
  }

  /** Lends the next segments ahead, if the last message was in one, and returns their frames. */
  lendSpares(segments: WrittenSegments): Frame[] {
    const frames: Frame[] = [];
    const size = this.segmentBytes;
    if (size === 0 || !this.hasCredit) return frames;
    const room = Math.min(this.outlet.room, LIMITS.windowBytes);
    this.#spares = this.#spares.filter((loan) => segments.isOpen(loan));
    while (this.#spares.length < SPARES && (this.#spares.length + 1) * size <= room) {
      const loan = segments.lend(this.outlet, size);
      if (!loan) break;
      const { segment } = loan;
      this.#spares.push(loan);
      frames.push({ fields: ["spare", this.name, segment.path, `${segment.capacity}`, `${segment.serial}`] });
    }
    return frames;
  }

  get #credit(): number {
    const { credit, room, durable } = this.outlet;
    return durable ? 0 : Math.min(credit, Math.ceil(Math.min(room, LIMITS.windowBytes) / MAX_INLINE_BYTES));
  }

  readonly #isServed = ({ route, cursor }: Consumer): boolean =>
    cursor.gone || cursor.retired || (route !== undefined && this.#links.has(route));

  #link(opened: Route[]): void {
    for (const { route, sender, spec } of this.outlet.consumers) {
      // Which replica gets a message is the proxy's to decide.
      if (!route || this.#links.has(route) || (spec.spread && spec.to.replicas > 1)) continue;
      const target = route.delegate();
      if (!target) continue;
      this.#links.set(route, [`${this.posts + 1}`, `${sender.last + 1}`, target.token, target.path]);
      opened.push(route);
    }
  }

  #frame(): Frame {
    const { limit, wakes } = this.#told;
    return {
      fields: ["output", this.name, `${limit}`, wakes ? "1" : "0", ...[...this.#links.values()].flat()],
    };
  }
}
