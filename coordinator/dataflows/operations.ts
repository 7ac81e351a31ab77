/** What users do to dataflows and machines while they run: restart, move, scale, apply, drain. */
import { HeadraceError } from "../../graph/errors.ts";
import type { Graph } from "../../graph/graph.ts";
import { didYouMean } from "../../graph/text/suggest.ts";
import type { Resident } from "../../mesh/client/changes.ts";
import { type Change, type Code, hasEnded } from "../../mesh/protocol/api.ts";
import type { Dataflow } from "../model/dataflow.ts";
import type { MachineRecord } from "../model/records.ts";
import { afterApply, afterMove, afterRestart, type Selection } from "../reconciler/changes.ts";
import { whyItStays } from "../reconciler/reschedule.ts";
import type { State } from "../state/state.ts";
import { checkCode, checkWhole } from "./dataflows.ts";
import { withoutOutdatedOverrides } from "./params.ts";

export class Operations {
  readonly #state: State;

  constructor(state: State) {
    this.#state = state;
  }

  restart(dataflow: Dataflow, selection: Selection): Promise<void> {
    const state = this.#state;
    return state.exclusively(() =>
      state.save(dataflow, afterRestart(dataflow.record, state.snapshotOf(dataflow), selection)),
    );
  }

  move(dataflow: Dataflow, selection: Selection, machine: string): Promise<void> {
    const state = this.#state;
    return state.exclusively(() => {
      this.#machine(machine);
      return state.save(dataflow, afterMove(dataflow.record, state.snapshotOf(dataflow), selection, machine));
    });
  }

  scale(dataflow: Dataflow, id: string, replicas: number): Promise<Change[]> {
    return this.edit(dataflow, (graph) => {
      if (!graph.nodes.some((node) => node.id === id)) {
        throw new HeadraceError(
          "not-found",
          `Dataflow "${dataflow.record.name}" has no node "${id}".${didYouMean(
            id,
            graph.nodes.map((node) => node.id),
          )}`,
        );
      }
      const nodes = graph.nodes.map((node) => (node.id === id ? { ...node, replicas } : node));
      return { ...graph, nodes };
    });
  }

  /** Applies a change of the graph, with the same files. */
  edit(dataflow: Dataflow, change: (graph: Graph) => Graph): Promise<Change[]> {
    return this.#state.exclusively(() =>
      this.#apply(dataflow, change(dataflow.graph), dataflow.record.code, false),
    );
  }

  /** With `dryRun` it only says what would change. */
  apply(dataflow: Dataflow, graph: Graph, code: Code, dryRun: boolean): Promise<Change[]> {
    return this.#state.exclusively(() => this.#apply(dataflow, graph, code, dryRun));
  }

  /** Starts or ends a drain. Nothing new is placed on a draining machine, and every replica that can leave it does. */
  setDraining(id: string, draining: boolean): Promise<void> {
    const state = this.#state;
    return state.exclusively(async () => {
      const record = this.#machine(id);
      if (record.state === "lost") throw new HeadraceError("conflict", `Machine "${id}" is lost.`);
      await state.saveMachine({ ...record, state: draining ? "draining" : "ready" });
      await state.reconcileAll();
    });
  }

  /** Lists the replicas that a drain has yet to move, or cannot move. */
  residents(machine: string): Resident[] {
    const state = this.#state;
    this.#machine(machine);
    return [...state.dataflows.values()].flatMap((dataflow) => {
      const { record } = dataflow;
      return record.replicas
        .filter((replica) => replica.machine === machine && !hasEnded(replica.state))
        .map((replica) => ({
          id: record.id,
          dataflow: record.name,
          node: replica.node,
          replica: replica.replica,
          stays: replica.handover ? null : whyItStays(record, replica, state.snapshotOf(dataflow)),
        }));
    });
  }

  #machine(id: string): MachineRecord {
    const { machines } = this.#state;
    const record = machines.get(id);
    if (record) return record;
    const advice = didYouMean(id, machines.keys()) || ' See "headrace machines".';
    throw new HeadraceError("not-found", `There is no machine "${id}".${advice}`);
  }

  async #apply(dataflow: Dataflow, graph: Graph, code: Code, dryRun: boolean): Promise<Change[]> {
    const state = this.#state;
    checkWhole(graph);
    const source = { graph: dryRun ? dataflow.record.graph : await state.storeGraph(graph), code };
    const { record, changes } = afterApply(
      dataflow.record,
      dataflow.graph,
      { ...state.snapshotOf(dataflow), graph },
      source,
    );
    if (dryRun) return changes;
    await checkCode(state, code);
    await state.save(dataflow, withoutOutdatedOverrides(record, dataflow.graph, graph), graph);
    return changes;
  }
}
