/** Checks the calls that nodes make to their daemon, and passes each to the handler of its name. */

import { HeadraceError, messageOf } from "../../graph/errors.ts";
import type { GraphNode } from "../../graph/graph.ts";
import type { FromNode, Setup } from "../../mesh/protocol/node.ts";
import {
  type AnswerOf,
  type CallName,
  type Notices,
  nodeCalls,
  type RequestOf,
} from "../../mesh/protocol/node-calls.ts";
import type { LedgerWriter } from "./ledger.ts";
import type { Caller } from "./node-socket.ts";

/** What a handler may know of the replica that called. */
interface CallingReplica {
  readonly setup: Setup;
  readonly node: GraphNode;
  readonly ledger: LedgerWriter;
}

/** It is one object for as long as a connection lasts, so a handler may use it as a key. */
export interface CallContext {
  replica: CallingReplica;
  /** Aborted once the connection has closed. */
  signal: AbortSignal;
  notify<Name extends keyof Notices>(name: Name, notice: Notices[Name]): void;
}

type Handler<Name extends CallName> = (
  request: RequestOf<Name>,
  call: CallContext,
) => AnswerOf<Name> | Promise<AnswerOf<Name>>;

export type CallHandler = (message: Extract<FromNode, { type: "call" }>) => void;

export class RpcRouter {
  readonly #handlers = new Map<string, (request: unknown, call: CallContext) => unknown>();

  /** Handlers are entered in the order of the calls, and may finish in any. */
  serve<Name extends CallName>(name: Name, handle: Handler<Name>): void {
    this.#handlers.set(name, (request, call) => {
      const parsed = nodeCalls[name].request.safeParse(request);
      if (!parsed.success) throw new HeadraceError("invalid", `The "${name}" request is malformed.`);
      return handle(parsed.data as RequestOf<Name>, call);
    });
  }

  accept(replica: CallingReplica, caller: Caller): CallHandler {
    const line = new AbortController();
    void caller.gone.then(() => line.abort());
    const call: CallContext = {
      replica,
      signal: line.signal,
      notify: (name, notice) => caller.send({ type: "notice", name, notice }),
    };
    return async ({ id, name, request }) => {
      try {
        const handle = this.#handlers.get(name);
        if (!handle)
          throw new HeadraceError(
            "not-found",
            `This daemon does not answer "${name}". Use its release of Headrace.`,
          );
        caller.send({ type: "answer", id, answer: await handle(request, call) });
      } catch (error) {
        const code = error instanceof HeadraceError ? error.code : "failed";
        caller.send({ type: "answer", id, error: { code, message: messageOf(error) } });
      }
    };
  }
}
