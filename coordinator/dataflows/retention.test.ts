import { expect, test } from "vitest";
import type { SharedStore } from "../../mesh/hub/shared-store.ts";
import type { Dataflow } from "../model/dataflow.ts";
import type { State } from "../state/state.ts";
import { outgrownLedgers, Retention } from "./retention.ts";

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
    exclusively: (change: () => unknown) => change(),
    forget: ({ record }: Dataflow) => steps.push(`forget ${record.id}`),
    ledgers: { purge: () => {} },
    blobs: { names: () => [] },
  };
  const store = { remove: (id: string) => steps.push(`remove ${id}`) };
  await new Retention(state as unknown as State, store as unknown as SharedStore).collect();
  expect(steps).toEqual(["remove flow-0", "forget flow-0"]);
});

test("a ledger is outgrown once its replica has a later one, and none inherits from it", () => {
  const replicas = [{ node: "sum", replica: 0, since: 5, parents: [{ replica: 0, since: 3 }] }];
  const stored = ["sum.0.1", "sum.0.3", "sum.0.5", "sum.0.6", "sum.1.1", "other.0.1"].map(
    (end) => `hr.ledger.a.${end}`,
  );
  expect(outgrownLedgers({ id: "a", replicas }, stored)).toEqual(["hr.ledger.a.sum.0.1"]);
});
