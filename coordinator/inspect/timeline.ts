/** Lists recent events in words, by comparing each state with the last. It is not stored. */
import { hasEnded } from "../../mesh/protocol/api.ts";
import type { TimelineEvent } from "../../mesh/protocol/inspect/dashboard.ts";
import type { DataflowRecord, MachineRecord, ReplicaRecord } from "../model/records.ts";
import type { State } from "../state/state.ts";

const KEPT_EVENTS = 1000;

type TimelineEntry = Pick<TimelineEvent, "kind" | "text" | "alarming">;
type IsLost = (machine: string) => boolean;

export class Timeline {
  /** Oldest first. */
  readonly moments: TimelineEvent[] = [];
  #count = 0;

  constructor(state: State) {
    const recordsNow = () => new Map([...state.dataflows].map(([id, { record }]) => [id, record]));
    const isLost = (id: string): boolean => (state.machines.get(id)?.state ?? "lost") === "lost";
    let machines = new Map(state.machines);
    let records = recordsNow();
    state.onChange(() => {
      for (const id of new Set([...machines.keys(), ...state.machines.keys()]))
        this.#add(machineEvents(id, machines.get(id), state.machines.get(id)), null);
      for (const [id, { record }] of state.dataflows)
        this.#add(dataflowEvents(records.get(id), record, isLost), { id, name: record.name });
      machines = new Map(state.machines);
      records = recordsNow();
    });
  }

  #add(news: Iterable<TimelineEntry>, dataflow: TimelineEvent["dataflow"]): void {
    for (const each of news) this.moments.push({ ...each, id: ++this.#count, time: Date.now(), dataflow });
    this.moments.splice(0, this.moments.length - KEPT_EVENTS);
  }
}

function* machineEvents(id: string, before?: MachineRecord, after?: MachineRecord): Iterable<TimelineEntry> {
  if (before?.state === after?.state) return;
  const event = !before ? "has joined" : after ? `is ${after.state}` : "was revoked";
  yield { kind: "machine", text: `Machine "${id}" ${event}.`, alarming: after?.state === "lost" };
}

function* dataflowEvents(
  before: DataflowRecord | undefined,
  after: DataflowRecord,
  isLost: IsLost,
): Iterable<TimelineEntry> {
  if (before === after) return;
  const keyOf = ({ node, replica }: ReplicaRecord): string => `${replica}/${node}`;
  const earlier = new Map(before?.replicas.map((replica) => [keyOf(replica), replica]));
  for (const replica of after.replicas) yield* replicaEvents(earlier.get(keyOf(replica)), replica, isLost);
  if (before && before.state !== after.state) {
    const event = hasEnded(after.state) ? `has ${after.state}` : `is ${after.state}`;
    yield {
      kind: "dataflow",
      text: `Dataflow "${after.name}" ${event}.`,
      alarming: after.state === "failed",
    };
  }
}

function* replicaEvents(
  before: ReplicaRecord | undefined,
  after: ReplicaRecord,
  isLost: IsLost,
): Iterable<TimelineEntry> {
  const { node, replica, machine, reason, detail } = after;
  const who = `${replica === 0 ? "Node" : `Replica ${replica} of`} "${node}"`;
  if (before && (after.restarts > before.restarts || (after.state === "failed" && before.state !== "failed")))
    yield { kind: "failure", text: detail?.split("\n")[0] ?? `${who} failed.`, alarming: true };
  // An attempt that is on hold has no machine yet.
  if (after.hold || (before?.epoch === after.epoch && !before.hold) || hasEnded(after.state)) return;

  if (!before || after.epoch === 1)
    yield { kind: "placement", text: `${who} was placed on "${machine}": ${reason}`, alarming: false };
  else if (before.machine === machine)
    yield { kind: "restart", text: `${who} was restarted on "${machine}".`, alarming: false };
  else {
    const planned = !isLost(before.machine);
    const text = `${who} ${planned ? "moved" : "failed over"} from "${before.machine}" to "${machine}".`;
    yield { kind: planned ? "move" : "failover", text, alarming: false };
  }
}
