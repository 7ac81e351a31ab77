/**
 * Plans, starts, stops and inspects dataflows.
 *
 * A start keeps three invariants:
 * - Every replica has a machine before anything is stored, or the start is refused whole.
 * - The record is stored before any daemon hears of it, so a coordinator that restarts carries on with the start.
 * - No node gets an event until every edge has been shown to work, so no early message is lost.
 *
 * The steps:
 * 1. `start` checks the graph, places it (`placement/place.ts`), and stores its record as `pending`.
 * 2. Each daemon gets its replicas in the answer to its next heartbeat (`state/desired-state.ts`).
 * 3. The daemon fetches the code, builds it, and spawns each replica (`daemon/runner/dataflow.ts`).
 * 4. Each node opens its ports, probes its edges until every consumer has answered, and reports that it is ready.
 * 5. Once all are ready, `advance` (`reconciler/lifecycle.ts`) makes the dataflow `running`.
 * 6. The next heartbeats carry that to the nodes, which then take their first event.
 */
import { randomBytes } from "node:crypto";
import { checkGraph } from "../../graph/compile/check.ts";
import { HeadraceError } from "../../graph/errors.ts";
import type { Graph, GraphNode } from "../../graph/graph.ts";
import { didYouMean } from "../../graph/text/suggest.ts";
import type { Hub } from "../../mesh/hub/hub.ts";
import {
  type Code,
  type DataflowState,
  hasEnded,
  type StartRequest,
  type Ticket,
} from "../../mesh/protocol/api.ts";
import type { Call } from "../../mesh/protocol/call.ts";
import type { LogPage, LogRequest } from "../../mesh/protocol/logs.ts";
import { daemonCalls } from "../../mesh/protocol/machine.ts";
import { subjects, token } from "../../mesh/protocol/subjects.ts";
import type { Dataflow } from "../model/dataflow.ts";
import { type DataflowRecord, RECORD_VERSION } from "../model/records.ts";
import { type Placement, place } from "../placement/place.ts";
import { afterStop } from "../reconciler/lifecycle.ts";
import { firstAttempt } from "../reconciler/reconcile.ts";
import type { State } from "../state/state.ts";

export class Dataflows {
  readonly #state: State;
  readonly #hub: Hub;

  constructor(state: State, hub: Hub) {
    this.#state = state;
    this.#hub = hub;
  }

  plan(graph: Graph): Placement[] {
    checkWhole(graph);
    return place(graph, this.#state.candidates());
  }

  start({ name, graph, code, watched = false }: StartRequest): Promise<Dataflow> {
    const state = this.#state;
    return state.exclusively(async () => {
      if (
        [...state.dataflows.values()].some(({ record }) => record.name === name && !hasEnded(record.state))
      ) {
        throw new HeadraceError(
          "conflict",
          `A dataflow named "${name}" is running. Stop it, or choose another --name.`,
        );
      }
      const placements = this.plan({ ...graph, name });
      await checkCode(state, code);
      const source = { graph: await state.storeGraph(graph), code };
      const nodes = new Map(graph.nodes.map((node) => [node.id, node]));
      const startedAt = Date.now();
      const record: DataflowRecord = {
        version: RECORD_VERSION,
        id: randomBytes(6).toString("hex"),
        name,
        ...source,
        watched,
        state: "pending",
        startedAt,
        endedAt: null,
        error: null,
        stop: null,
        replicas: placements.map((placement) =>
          firstAttempt(nodes.get(placement.node) as GraphNode, placement, source, startedAt),
        ),
        machines: [...new Set(placements.map(({ machine }) => machine))],
        generations: [],
        retiring: [],
        streams: {},
      };
      return state.add(record, graph);
    });
  }

  /** Starts a new dataflow, with empty state, from the last graph and files of one that has ended. */
  async startAgain({ record: { name, code }, graph }: Dataflow): Promise<Dataflow> {
    if ("bundle" in code && !(await this.#state.blobs.has(code.bundle))) {
      throw new HeadraceError(
        "not-found",
        `The files of "${name}" are no longer stored. Start it from its folder with "headrace start".`,
      );
    }
    return this.start({ name, graph, code });
  }

  stop(dataflow: Dataflow, graceMs: number): Promise<void> {
    return this.#state.exclusively(() => this.#state.save(dataflow, afterStop(dataflow.record, graceMs)));
  }

  /** Resolves once the dataflow is no longer in `state`, or after `limitMs`. */
  leaves(dataflow: Dataflow, state: DataflowState, limitMs: number): Promise<void> {
    return new Promise((resolve) => {
      const finish = (): void => {
        clearTimeout(limit);
        unlisten();
        resolve();
      };
      const limit = setTimeout(finish, dataflow.record.state === state ? limitMs : 0);
      const unlisten = this.#state.onChange(() => dataflow.record.state !== state && finish());
    });
  }

  /** Reads a page of logs from `machines`, or by default from every machine that has run a part of the dataflow. */
  async logs(
    { record, graph }: Dataflow,
    { node, cursor }: LogRequest,
    machines?: string[],
  ): Promise<LogPage> {
    const replicas = record.replicas.filter((replica) => node === undefined || replica.node === node);
    if (replicas.length === 0) {
      const advice = didYouMean(
        String(node),
        graph.nodes.map(({ id }) => id),
      );
      throw new HeadraceError("not-found", `Dataflow "${record.name}" has no node "${node}".${advice}`);
    }
    const page: LogPage = { entries: [], cursor: { ...cursor }, unreachable: [] };
    const readFrom = async (machine: string): Promise<void> => {
      const prefix = `${token(machine)}.`;
      const own = Object.entries(cursor).filter(([key]) => key.startsWith(prefix));
      const query = {
        dataflow: record.id,
        node,
        cursor: Object.fromEntries(own.map(([key, at]) => [key.slice(prefix.length), at])),
      };
      const part = await this.ask(machine, daemonCalls.logs, query).catch(
        () => void page.unreachable.push(machine),
      );
      page.entries.push(...(part?.entries ?? []));
      for (const [key, at] of Object.entries(part?.cursor ?? {})) page.cursor[prefix + key] = at;
    };
    const holders =
      node === undefined || replicas.some(({ epoch }) => epoch > 1)
        ? record.machines
        : [...new Set(replicas.map(({ machine }) => machine))];
    await Promise.all((machines ?? holders).map(readFrom));
    page.entries.sort((a, b) => a.time - b.time);
    return page;
  }

  async ticket(node: string, name: string | undefined): Promise<Ticket> {
    const searched = name === undefined ? [...this.#state.dataflows.values()] : [this.#state.find(name)];
    const dynamic = searched.flatMap(({ record }) =>
      record.replicas
        .filter((replica) => replica.dynamic && !hasEnded(replica.state))
        .map((replica) => ({ record, replica })),
    );
    const named = dynamic.filter(({ replica }) => replica.node === node);
    const waiting = named.filter(({ replica }) => replica.state === "waiting");
    if (new Set(waiting.map(({ record }) => record)).size > 1) {
      const names = waiting.map(({ record }) => `"${record.name}"`).join(" and ");
      throw new HeadraceError(
        "conflict",
        `${names} each wait for a node "${node}". Name one in Node.init({ id, dataflow }).`,
      );
    }
    const found = waiting[0] ?? named[0];
    if (found)
      return this.ask(found.replica.machine, daemonCalls.ticket, { dataflow: found.record.id, node });
    const advice = didYouMean(
      node,
      dynamic.map(({ replica }) => replica.node),
    );
    throw new HeadraceError(
      "not-found",
      `No running dataflow has a node "${node}" with "path: dynamic".${advice}`,
    );
  }

  /** Calls a machine's daemon. */
  async ask<Request, Answer>(id: string, call: Call<Request, Answer>, request: Request): Promise<Answer> {
    const record = this.#state.machines.get(id);
    if (!record || record.state === "lost")
      throw new HeadraceError("unreachable", `Machine "${id}" is lost.`);
    return this.#hub.call(subjects.daemon(record.machine.session, call.name), call, request);
  }
}

export function checkWhole(graph: Graph): void {
  const issues = checkGraph(graph);
  if (issues.length > 0) throw new HeadraceError("invalid", issues.map((issue) => issue.message).join("\n"));
}

export async function checkCode(state: State, code: Code): Promise<void> {
  if ("bundle" in code && !(await state.blobs.has(code.bundle))) {
    throw new HeadraceError("not-found", `The bundle ${code.bundle} has not been uploaded.`);
  }
}
