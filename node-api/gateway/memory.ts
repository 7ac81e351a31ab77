/** Shared memory for a binding: the segments that it is writing, and those that it is about to read. */
import { HeadraceError } from "../../graph/errors.ts";
import type { Frame } from "../../mesh/edge/frames.ts";
import type { Message } from "../../mesh/edge/protocol.ts";
import type { Outlet } from "../../mesh/edge/send/outlet.ts";
import { Segment } from "../../mesh/shared-memory/segment.ts";
import type { SharedMemory } from "../../mesh/shared-memory/shared-memory.ts";
import type { OperatorInstance } from "../runtime/operator-instance.ts";
import { ABSENT, OK } from "./fields.ts";
import type { Connection } from "./server.ts";

export class WrittenSegments {
  readonly #lent = new Map<string, Uint8Array>();

  lend(outlet: Outlet, size: number): Frame {
    const segment = outlet.lend(size);
    if (!segment) return ABSENT;
    const body = segment.body(size);
    Segment.hold(body, 1);
    this.#lent.set(segment.path, body);
    return { fields: ["ok", segment.path, String(segment.capacity)] };
  }

  /** Takes a segment back from the program, and returns what was written in it. */
  takeBack(path: string): Uint8Array {
    const body = this.#lent.get(path);
    if (!body)
      throw new HeadraceError("invalid", "That segment has not been lent, or has been sent already.");
    this.#lent.delete(path);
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
