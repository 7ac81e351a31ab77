import { expect, test } from "vitest";
import type { SharedStore } from "../mesh/nats/shared-store.ts";
import { Retention } from "./retention.ts";
import type { Dataflow, State } from "./state.ts";

test("a dataflow's keys are removed just before it is forgotten", async () => {
  const steps: string[] = [];
  const records = Array.from({ length: 101 }, (_, n) => ({
    id: `flow-${n}`,
    state: "finished",
    endedAt: n,
    code: {},
    replicas: [],
  }));
  const state = {
    dataflows: new Map(records.map((record) => [record.id, { record }])),
    inTurn: (change: () => unknown) => change(),
    forget: ({ record }: Dataflow) => steps.push(`forget ${record.id}`),
    ledgers: { purge: () => {} },
    blobs: { names: () => [] },
  };
  const store = { remove: (id: string) => steps.push(`remove ${id}`) };
  await new Retention(state as unknown as State, store as unknown as SharedStore).collect();
  expect(steps).toEqual(["remove flow-0", "forget flow-0"]);
});
