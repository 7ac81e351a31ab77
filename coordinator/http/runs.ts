/** The routes for the runs of workflows, which are read from each dataflow's store. */
import { z } from "zod";
import { HeadraceError } from "../../graph/errors.ts";
import {
  KEPT_RUNS,
  type ListedRun,
  listedRunSchema,
  RUNS_PREFIX,
  type RunRecord,
  runKey,
  runSchema,
} from "../../mesh/protocol/inspect/runs.ts";
import type { Routes } from "./routes.ts";
import type { Services } from "./services.ts";

export function addRunRoutes(routes: Routes, { store }: Services): void {
  /** Any node can write to the store, so what is not a record is passed over. */
  async function read(dataflow: string, key: string): Promise<RunRecord | undefined> {
    const bytes = (await store.read(dataflow, key))?.value;
    const { Payload } = await import("../../mesh/arrow/payload.ts");
    try {
      return bytes ? runSchema.parse(JSON.parse(new Payload(bytes).value as string)) : undefined;
    } catch {
      return undefined;
    }
  }

  routes.add(
    "GET dataflows/:dataflow/runs",
    { does: "Lists a workflow's runs, newest first", answer: z.array(listedRunSchema) },
    async ({ dataflow: { record } }) => {
      const keys: string[] = [];
      for await (const key of store.keys(record.id, RUNS_PREFIX)) if (keys.push(key) === KEPT_RUNS) break;
      const records = await Promise.all(keys.map((key) => read(record.id, key)));
      const runs = records.flatMap((run) => (run ? listed(run) : []));
      return runs.sort((a, b) => Number(b.id) - Number(a.id));
    },
  );

  routes.add(
    "GET dataflows/:dataflow/runs/:id",
    { does: "Gives a run, with each step's state, values and times", answer: runSchema },
    async ({ dataflow: { record }, param }) => {
      const wanted = param("id");
      const run = await read(record.id, runKey(wanted));
      if (run?.id === wanted) return run;
      throw new HeadraceError(
        "not-found",
        `Dataflow "${record.name}" has no run "${wanted}". The last ${KEPT_RUNS} are kept.`,
      );
    },
  );
}

function listed(run: RunRecord): ListedRun {
  const taken = run.steps.filter(({ state }) => state !== "waiting" && state !== "skipped");
  return listedRunSchema.parse({
    ...run,
    path: taken.sort((a, b) => (a.startedAt ?? 0) - (b.startedAt ?? 0)),
  });
}
