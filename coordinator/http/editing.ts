/** The routes behind the editor. A file may hold what a viewer should not see, so they are the admin's. */
import { z } from "zod";
import { changesSchema } from "../../mesh/protocol/api.ts";
import { draftSchema, previewSchema } from "../../mesh/protocol/inspect/dashboard.ts";
import type { Routes } from "./routes.ts";
import type { Services } from "./services.ts";

/** It is loaded on first use, since few coordinators ever read YAML. */
const editing = () => import("../dataflows/editing.ts");

export function addEditingRoutes(routes: Routes, { state, operations }: Services): void {
  routes.add(
    "GET dataflows/:dataflow/source",
    {
      does: "Gives the YAML that a dataflow was made from, or null if that is not all that it was made from",
      for: "admins",
      answer: z.object({ source: z.string().nullable() }),
    },
    ({ dataflow }) => ({ source: dataflow.graph.source ?? null }),
  );
  routes.add(
    "POST preview",
    {
      does: "Checks YAML, and says where its nodes would go and what it would change in a dataflow",
      body: draftSchema.extend({ dataflow: z.string().optional() }),
      answer: previewSchema,
    },
    async ({ body: { source, dataflow } }) =>
      (await editing()).preview(state, source, dataflow === undefined ? undefined : state.find(dataflow)),
  );
  routes.add(
    "POST dataflows/:dataflow/source",
    {
      does: "Makes a dataflow match YAML, with the files that it has. With `base`, only if that is its YAML now",
      body: draftSchema.extend({ base: z.string().optional() }),
      answer: changesSchema,
    },
    async ({ dataflow, body }) => {
      const { edited } = await editing();
      return { changes: await operations.edit(dataflow, (graph) => edited(graph, body.source, body.base)) };
    },
  );
}
