/** The routes that change what is running. Each answers at once; `progress` tells what it still waits for. */
import { z } from "zod";
import { maxReplicas } from "../../graph/graph.ts";
import { progressSchema, residentSchema } from "../../mesh/client/changes.ts";
import * as api from "../../mesh/protocol/api.ts";
import { progressOf } from "../dataflows/progress.ts";
import { machinesOf, statusOf } from "../dataflows/status.ts";
import type { Routes } from "./routes.ts";
import type { Services } from "./services.ts";

export function addChangeRoutes(routes: Routes, { state, dataflows, operations }: Services): void {
  routes.add(
    "POST dataflows/:dataflow/restart",
    {
      does: "Restarts some or all nodes, or starts an ended dataflow afresh",
      body: api.selectionSchema,
      answer: api.dataflowStatusSchema,
    },
    async ({ dataflow, body }) => {
      if (api.hasEnded(dataflow.record.state) && body.node === undefined)
        return statusOf(await dataflows.startAgain(dataflow));
      await operations.restart(dataflow, body);
      return statusOf(dataflow);
    },
  );
  routes.add(
    "POST dataflows/:dataflow/move",
    {
      does: "Moves a node, or one of its replicas",
      body: api.selectionSchema.extend({ node: z.string(), machine: z.string().min(1) }),
      answer: api.dataflowStatusSchema,
    },
    ({ dataflow, body: { machine, ...selection } }) =>
      operations.move(dataflow, selection, machine).then(() => statusOf(dataflow)),
  );
  routes.add(
    "POST dataflows/:dataflow/scale",
    {
      does: "Changes a node's number of replicas",
      body: z.object({ node: z.string(), replicas: z.int().min(1).max(maxReplicas) }),
      answer: api.changesSchema,
    },
    async ({ dataflow, body }) => ({ changes: await operations.scale(dataflow, body.node, body.replicas) }),
  );
  routes.add(
    "POST dataflows/:dataflow/apply",
    {
      does: "Makes a dataflow match a graph and its files",
      body: api.applyRequestSchema,
      answer: api.changesSchema,
    },
    async ({ dataflow, body: { graph, code, dryRun = false } }) => ({
      changes: await operations.apply(dataflow, graph, code, dryRun),
    }),
  );
  routes.add(
    "GET dataflows/:dataflow/progress",
    { does: "Says what the changes still wait for", answer: progressSchema },
    ({ dataflow }) => progressOf(dataflow.record),
  );
  routes.add(
    "POST drain",
    {
      does: "Begins or ends the draining of a machine",
      body: z.object({ machine: z.string(), draining: z.boolean() }),
      answer: z.array(api.machineStatusSchema),
    },
    ({ body }) => operations.setDraining(body.machine, body.draining).then(() => machinesOf(state)),
  );
  routes.add(
    "GET residents",
    {
      does: "Lists the replicas on a machine, and why a drain cannot move them",
      query: z.object({ machine: z.string() }),
      answer: z.array(residentSchema),
    },
    ({ query }) => operations.residents(query.machine),
  );
}
