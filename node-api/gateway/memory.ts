/** Shared memory for a binding: the segments that it is writing, and those that it is about to read. */
import { HeadraceError } from "../../graph/errors.ts";
import type { Frame } from "../../mesh/edge/frames.ts";
import type { Message } from "../../mesh/edge/protocol.ts";
import type { Outlet } from "../../mesh/edge/send/outlet.ts";
import { Segment } from "../../mesh/shared-memory/segment.ts";
import type { SharedMemory } from "../../mesh/shared-memory/shared-memory.ts";
import type { OperatorInstance } from "../runtime/operator-instance.ts";
import { OK } from "./fields.ts";
import type { Connection } from "./server.ts";

export interface Loan {
  segment: Segment;
  /** How much of it was asked for. */
  size: number;
}

export class WrittenSegments {
  /** By path. */
  readonly #lent = new Map<string, Loan>();

  lend(outlet: Outlet, size: number): Loan | undefined {
    const segment = outlet.lend(size);
    if (!segment) return undefined;
    Segment.hold(segment.body(size), 1);
    const loan = { segment, size };
    this.#lent.set(segment.path, loan);
    return loan;
  }

  isOpen(loan: Loan): boolean {
    return this.#lent.get(loan.segment.path) === loan;
  }

  /** Takes a segment back from the program, and returns what was written in it: by default, as much as was asked for. */
  takeBack(path: string, size?: number): Uint8Array {
    const loan = this.#lent.get(path);
    if (!loan)
      throw new HeadraceError("invalid", "That segment has not been lent, or has been sent already.");
    this.#lent.delete(path);
    const body = loan.segment.body(size ?? loan.size);
    Segment.hold(body, -1);
    return body;
  }
}

/** The proxy's own view keeps a segment from being reused, until the program has had the time to map it too. */
export class OfferedSegments {
  readonly #memory: SharedMemory | undefined;
  readonly #instance: OperatorInstance;
  readonly #mappers = new WeakSet<Connection>();
  readonly #offered = new Map<Connection, Uint8Array[]>();

  constructor(instance: OperatorInstance) {
    this.#instance = instance;
    this.#memory = instance.session.edgeContext.memory;
  }

  /** Notes that this connection's binding can map segments. */
  accept(connection: Connection): void {
    this.#mappers.add(connection);
    this.#instance.readHeadersOnly();
  }

  /** Completes an event's frame, with its message's bytes or with their place in shared memory. */
  complete(
    fields: string[],
    { body, notice }: Pick<Message, "body" | "notice">,
    connection: Connection,
  ): Frame {
    if (!notice || !this.#memory || !this.#mappers.has(connection)) return { fields, body };
    const offered = this.#offered.get(connection) ?? [];
    offered.push(body);
    this.#offered.set(connection, offered);
    return { fields: [...fields, this.#memory.pathOf(notice), String(body.length)] };
  }

  /** Returns the bytes themselves, for a segment whose file was removed when its sender ended. `index` counts the segments of a batch. */
  bytes(connection: Connection, index: number): Frame {
    const body = this.#offered.get(connection)?.[index];
    if (body) return { ...OK, body: Buffer.from(body) };
    throw new HeadraceError("invalid", "The last answer on this connection named no segment.");
  }

  withdraw(connection: Connection): void {
    const offered = this.#offered.get(connection);
    if (!offered) return;
    this.#offered.delete(connection);
    for (const body of offered) this.#memory?.release(body);
  }
}
