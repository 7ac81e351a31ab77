/**
 * The proxy's side of a program that takes the direct link itself; see docs/internals/direct-link.md. The program
 * acts under grants and a lease, and writes down what it did. The proxy then does the same on its operator instance,
 * so credit, counts, resends and traces are those of any other node.
 */
import type { Socket } from "node:net";
import { HeadraceError } from "../../../graph/errors.ts";
import { FIELD, parseChunk, parseEnvelope } from "../../../mesh/edge/direct/wire.ts";
import type { Frame } from "../../../mesh/edge/frames.ts";
import type { Route } from "../../../mesh/edge/send/route.ts";
import { TRACEPARENT_LENGTH, UNDECIDED } from "../../../mesh/telemetry/context.ts";
import type { OperatorInstance } from "../../runtime/operator-instance.ts";
import { checkedMetadata, checkedPayload, wholeNumber } from "../fields.ts";
import type { WrittenSegments } from "../memory.ts";
import { FloodPoller } from "./flood.ts";
import { Grant } from "./grant.ts";
import { Journal } from "./journal.ts";
import { Lease } from "./lease.ts";

/** A program that sleeps reads no grants. Past this many it gets only those that it must have, so that they all fit. */
const MAX_UNREAD = 32;
/** A longer wait for credit is made in `send`, where it is measured, and is seen by the rest of a cycle. */
const CREDIT_WAIT_MS = 20;

export interface ProgramEvents {
  /** Does the work under the program's innermost open span. */
  traced<T>(work: () => T): T;
  /** The program has finished an event. */
  finished(): void;
  /** A record cannot be applied. The node fails. */
  failed(error: unknown): void;
}

export class DirectProgram {
  lease: Lease | undefined;
  readonly #instance: OperatorInstance;
  readonly #segments: WrittenSegments;
  readonly #events: ProgramEvents;
  readonly #journal: Journal;
  /** By the output's name. */
  readonly #grants = new Map<string, Grant>();
  readonly #flood = new FloodPoller(() => this.read());
  /** The calls that wait for credit. */
  readonly #onCredit = new Set<{ grant: Grant; resolve(): void }>();
  #unread = 0;
  /** What the last `node` frame was made from. */
  #told = { offset: 0, allowance: -1, sampled: 0 };
  #updateIsDue = false;
  /** Until its feed is open, the program may still be reading the answer to `journal`. */
  #greeted = false;
  #ended = false;

  constructor(instance: OperatorInstance, socket: Socket, segments: WrittenSegments, events: ProgramEvents) {
    this.#instance = instance;
    this.#segments = segments;
    this.#events = events;
    this.#journal = new Journal(socket, {
      record: (record) => this.#apply(record),
      closed: () => this.#end(),
    });
    for (const name of instance.outputNames) {
      const grant = new Grant(name, instance.outlet(name));
      this.#grants.set(name, grant);
      grant.outlet.beforeRenumbering = () => {
        this.#unlink(grant);
        // It may have been unlinked while the journal was being read, and so without reading the rest.
        this.#journal.read();
      };
    }
    // A process that hosts Python operators has a journal for each.
    const { edgeContext } = instance.session;
    const readOthers = edgeContext.readJournal;
    edgeContext.readJournal = () => {
      readOthers?.();
      this.read();
    };
    instance.onOutputChange = () => this.#updateSoon();
    instance.inbox.onChange ??= () => this.#updateSoon();
  }

  /** `socket` is the name of the one on which the program listens, if it does. */
  openFeed(feed: Socket, socket: string | undefined): void {
    if (!this.#ended) this.lease ??= new Lease(this.#instance, feed, socket);
    this.#greeted = true;
    this.#update();
  }

  read(toTheEnd?: "to the end"): void {
    this.#journal.read(toTheEnd);
    this.#updateSoon();
  }

  /** Call it before the answer to a `send`, after which the program reads its grants. */
  afterSend(name: string, segmentBytes: number): void {
    const grant = this.#grants.get(name);
    if (grant) [grant.stamps, grant.segmentBytes] = [false, segmentBytes];
    this.#unread = 0;
    this.#update();
  }

  /** Resolves once the program has been granted more posts on an output, or after a short wait. */
  awaitCredit(name: string): Promise<void> | undefined {
    const grant = this.#grants.get(name);
    this.#unread = 0;
    this.#update();
    if (!grant?.linked || grant.hasCredit) return undefined;
    return new Promise((resolve) => {
      const waiter = { grant, resolve };
      this.#onCredit.add(waiter);
      setTimeout(() => this.#onCredit.delete(waiter) && resolve(), CREDIT_WAIT_MS).unref();
    });
  }

  #apply(record: Required<Frame>): void {
    if (this.#ended) return;
    this.#unread = 0;
    try {
      this.#applyOrThrow(record);
    } catch (error) {
      this.#events.failed(error);
      this.#end();
    }
  }

  #applyOrThrow(record: Required<Frame>): void {
    const { inbox, session } = this.#instance;
    const { fields } = record;
    const [name, first = ""] = fields;
    const time = (index: number): number => wholeNumber("A time", fields[index] ?? "") / 1000;
    if (name === "post") this.#post(this.#grantOf(first), record);
    else if (name === "message") {
      const chunk = parseChunk(record, session.setup.memory?.folder);
      if (chunk) this.lease?.receive(first, chunk);
      else session.reporter.malformed();
    } else if (name === "took") {
      const [seq, traceparent = ""] = [wholeNumber("A number", fields[2] ?? ""), fields[5]];
      const taken = { token: first, seq, arrivedAt: time(3), takenAt: time(4), traceparent };
      this.#events.finished();
      if (traceparent.length !== TRACEPARENT_LENGTH || !this.lease?.took(taken))
        throw new HeadraceError("invalid", "The binding has taken a message that its lease does not cover.");
    } else if (name === "done") {
      this.#events.finished();
      inbox.waitElsewhere(time(1));
    } else if (name === "missed") this.#unlink(this.#grantOf(first));
    else if (name === "give-back") this.#segments.takeBack(first);
    else throw new HeadraceError("not-found", `A journal has no record "${name?.slice(0, 100)}".`);
  }

  #post(grant: Grant, { fields, body: inline }: Required<Frame>): void {
    const instance = this.#instance;
    const segment = fields[FIELD.segment];
    const size = segment ? wholeNumber("A size", fields[FIELD.size] ?? "") : 0;
    const body = checkedPayload(segment ? this.#segments.takeBack(segment, size) : inline);
    const metadata = checkedMetadata(fields[FIELD.metadata] ?? "");
    const stamped = fields[FIELD.sentAt] ? parseEnvelope(fields) : undefined;
    if (fields[FIELD.sentAt] && !stamped)
      throw new HeadraceError("invalid", "A post's time or trace context is malformed.");
    if (!stamped) this.#unlink(grant);
    grant.posts++;
    if (grant.passesOn) this.#flood.count();
    grant.stamps = stamped !== undefined;
    grant.segmentBytes = size;
    const post = () => instance.post(grant.outlet, body, metadata, stamped);
    (stamped ? post() : this.#events.traced(post))?.catch(this.#events.failed);
  }

  #grantOf(output: string): Grant {
    const grant = this.#grants.get(output);
    if (grant) return grant;
    throw new HeadraceError("invalid", `The binding has no grant for the output "${output}".`);
  }

  /** Once this returns, the program writes no further message of that output to its readers. */
  #unlink(grant: Grant): void {
    if (!grant.linked) return;
    const { frame, routes } = grant.unlink();
    this.#journal.write([frame]);
    this.#journal.read();
    for (const route of routes) route.undelegate();
  }

  #updateSoon(): void {
    if (this.#updateIsDue) return;
    this.#updateIsDue = true;
    queueMicrotask(() => {
      this.#updateIsDue = false;
      this.#update();
    });
  }

  #update(): void {
    if (this.#ended || !this.#greeted) return;
    this.#updateGrants();
    this.lease?.update();
  }

  #updateGrants(): void {
    const { inbox, session, closing } = this.#instance;
    const allowed = !inbox.frozen && !session.signal.aborted && !closing;
    const isRead = this.#unread < MAX_UNREAD;
    const conditions = { allowed, isRead, polling: this.#flood.polling };
    const frames = isRead ? this.#news() : [];
    const opened: Route[] = [];
    let granted = false;
    for (const grant of this.#grants.values()) {
      const frame = grant.update(conditions, opened);
      if (frame) frames.push(frame);
      granted ||= frame !== undefined;
      if (allowed && isRead) frames.push(...grant.lendSpares(this.#segments));
    }
    if (frames.length === 0) return;
    this.#unread++;
    this.#journal.write(frames);
    if (!granted) return;
    // The program may have made these posts before it saw the grants.
    this.read();
    for (const route of opened) route.confirmDelegation();
    for (const waiter of this.#onCredit)
      if (waiter.grant.hasCredit && this.#onCredit.delete(waiter)) waiter.resolve();
  }

  /** The `node` frame, if it has changed: the clock, and how to sample. */
  #news(): Frame[] {
    const { tracer, tailSampler } = this.#instance.session;
    const { offset } = tracer.clock;
    const { share, followsParent, allowance, sampled } = tracer.sample.rule(tracer.clock.now());
    const told = this.#told;
    // The program counts its allowance down by itself, so it is told again only if it is about to be far off.
    const left = Math.max(0, told.allowance - (sampled - told.sampled));
    const isClose = told.allowance >= 0 && allowance >= left && allowance <= 2 * left;
    if (offset === told.offset && isClose) return [];
    this.#told = { offset, allowance, sampled };
    const numbers = [Math.round(offset * 1000), Math.ceil(share * 2 ** 32), +followsParent, allowance];
    return [{ fields: ["node", ...numbers.map(String), tailSampler ? UNDECIDED : ""] }];
  }

  /** From now on the program gets no help but answers to its calls. */
  #end(): void {
    if (this.#ended) return;
    this.#ended = true;
    for (const grant of this.#grants.values()) {
      this.#unlink(grant);
      this.#journal.write([{ fields: ["output", grant.name, "0", "1"] }]);
    }
    this.lease?.recall();
    this.lease?.withdraw();
    this.lease = undefined;
  }
}
