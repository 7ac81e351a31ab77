/** The routes for the runs of workflows, which are read from each dataflow's store. */
import type { Hono } from "hono";
import { HeadraceError } from "../graph/errors.ts";
import {
  KEPT_RUNS,
  RUNS_PREFIX,
  type RunRecord,
  runKey,
  runSchema,
  runSummarySchema,
} from "../mesh/control/runs.ts";
import type { SharedStore } from "../mesh/nats/shared-store.ts";
import type { State } from "./state.ts";

export function addRunRoutes(v1: Hono, state: State, store: SharedStore): void {
  /** Any node can write to the store, so what is not a record is passed over. */
  async function read(dataflow: string, key: string): Promise<RunRecord | undefined> {
    const bytes = (await store.read(dataflow, key))?.value;
    const { Payload } = await import("../mesh/arrow/payload.ts");
    try {
      return bytes ? runSchema.parse(JSON.parse(new Payload(bytes).value as string)) : undefined;
    } catch {
      return undefined;
    }
  }

  v1.get("dataflows/:name/runs", async (context) => {
    const { id } = state.find(context.req.param("name")).record;
    const reads: Promise<RunRecord | undefined>[] = [];
    for await (const key of store.keys(id, RUNS_PREFIX)) if (reads.push(read(id, key)) === KEPT_RUNS) break;
    const runs = (await Promise.all(reads)).flatMap((run) => (run ? runSummarySchema.parse(run) : []));
    return context.json(runs.sort((a, b) => Number(b.id) - Number(a.id)));
  });

  v1.get("dataflows/:name/runs/:id", async (context) => {
    const { id, name } = state.find(context.req.param("name")).record;
    const wanted = context.req.param("id");
    const run = await read(id, runKey(wanted));
    if (run?.id === wanted) return context.json(run);
    throw new HeadraceError(
      "not-found",
      `Dataflow "${name}" has no run "${wanted}". The last ${KEPT_RUNS} are kept.`,
    );
  });
}
