/** Hosts a dataflow's inline operators in the program that runs it, so that they keep their closures. */
import { messageOf } from "../../graph/errors.ts";
import type { Graph, GraphNode } from "../../graph/graph.ts";
import { InvalidGraphError, quote } from "../../graph/problems.ts";
import type { Ticket } from "../../mesh/protocol/api.ts";
import { loadOperators } from "../../node-api/operator-process/load.ts";
import type { Operator } from "../../node-api/runtime/operator-host/definition.ts";
import { type Hosted, host } from "../../node-api/runtime/operator-host/host.ts";
import { Session } from "../../node-api/runtime/session.ts";
import type { Draft } from "../../node-api/typescript/builder/draft.ts";
import { inlineOperator } from "../../node-api/typescript/builder/member.ts";

const PROCESS_KEYS = ["env", "args", "workingDirectory", "cpuAffinity"];
const REFUSAL_PATIENCE_MS = 30_000;

export class InlineHosts {
  /** The graph, with the nodes that are hosted here marked as awaited. */
  readonly graph: Graph;
  /** As the operators returned them. The status has only what JSON can hold. */
  readonly results: { node: string; replica: number; value: unknown }[] = [];
  /** Rejects if a node cannot even connect, which the cluster would wait for in vain. */
  readonly failed: Promise<never>;
  readonly #draft: Draft;
  readonly #sessions = new Set<Session>();
  readonly #errors: unknown[] = [];
  #fail: (error: unknown) => void = () => {};
  #closed = false;

  constructor(draft: Draft, graph: Graph, file: string) {
    this.#draft = draft;
    this.graph = { ...graph, nodes: graph.nodes.map((node) => this.#adopt(node, file)) };
    this.failed = new Promise((_, reject) => {
      this.#fail = reject;
    });
    this.failed.catch(() => {});
  }

  readonly attend = (ticket: Ticket): void => {
    Session.connect(ticket).then((session) => this.#serve(session), this.#noteRefusal);
  };

  /** What an operator threw, if that is what the status tells of. */
  causeOf(failure: string): unknown {
    const error = this.#errors.find((candidate) => failure.includes(messageOf(candidate)));
    return (error as Error | undefined)?.cause;
  }

  close(): void {
    this.#closed = true;
    for (const session of this.#sessions) {
      session.link.close();
      session.daemon.close();
    }
    allowListeners(-this.#sessions.size);
    this.#sessions.clear();
  }

  #adopt(node: GraphNode, file: string): GraphNode {
    if (!node.operators?.some(({ id }) => this.#operator(node, id))) return node;
    const keys = this.#draft.groups.get(node.id) ?? this.#draft.members.get(node.id)?.keys;
    const key = PROCESS_KEYS.find((name) => keys?.[name] !== undefined);
    if (key === undefined) return { ...node, program: { kind: "dynamic", awaited: true } };
    const message = `node ${quote(node.id)} runs in the calling process, so ${quote(key)} cannot apply to it. Remove that, or give the operator by its path.`;
    throw new InvalidGraphError([{ file, message }]);
  }

  #operator(node: { id: string }, id: string): Operator | undefined {
    const member = this.#draft.members.get(addressOf(node, id));
    return member && inlineOperator(member);
  }

  /** A dataflow that is stopping turns latecomers away, and has a cause of its own to tell. */
  readonly #noteRefusal = (error: unknown): void => {
    setTimeout(this.#fail, REFUSAL_PATIENCE_MS, error).unref();
  };

  async #serve(session: Session): Promise<void> {
    if (this.#closed) return session.fail("the dataflow has ended");
    this.#sessions.add(session);
    allowListeners(1);
    const { node, replica } = session.setup;
    try {
      const results = await host(session, await this.#operatorsOf(session));
      for (const [id, value] of results) this.results.push({ node: addressOf(node, id), replica, value });
    } catch (error) {
      this.#errors.push(error);
      session.fail(messageOf(error));
    }
  }

  /** A group may mix inline operators with others. */
  async #operatorsOf({ setup }: Session): Promise<Hosted[]> {
    const specs = (setup.node.operators ?? []).map((spec) => ({
      ...spec,
      operator: this.#operator(setup.node, spec.id),
    }));
    const operators = specs.filter(({ operator }) => !operator);
    const loaded =
      operators.length > 0 ? await loadOperators({ ...setup, node: { ...setup.node, operators } }) : [];
    return [...specs.filter((spec): spec is typeof spec & Hosted => spec.operator !== undefined), ...loaded];
  }
}

function addressOf(node: { id: string }, operator: string): string {
  return operator === "" ? node.id : `${node.id}/${operator}`;
}

/** Each session listens for the end of the process, and Node warns of a leak at the eleventh. */
function allowListeners(more: number): void {
  if (process.getMaxListeners() > 0) process.setMaxListeners(Math.max(1, process.getMaxListeners() + more));
}
