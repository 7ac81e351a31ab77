/** The routes that plan, upload, start, show and stop a dataflow. */
import { z } from "zod";
import { graphSchema } from "../../graph/graph.ts";
import * as api from "../../mesh/protocol/api.ts";
import { planOf, statusOf, summaryOf } from "../dataflows/status.ts";
import { spansExported } from "../inspect/traces.ts";
import { checked, type Routes } from "./routes.ts";
import type { Services } from "./services.ts";

const LONG_POLL_MS = 1000;

export function addDataflowRoutes(routes: Routes, { state, dataflows, uploads, retention }: Services): void {
  const answer = api.dataflowStatusSchema;
  const storage = z.object({ stored: z.boolean() });
  const offered = async (text: string, body?: ReadableStream | null): Promise<z.infer<typeof storage>> => {
    const digest = checked(text, api.digestSchema);
    retention.offer(digest);
    if (body) await uploads.receive(digest, body);
    return { stored: await state.blobs.has(digest) };
  };

  routes.add(
    "POST plan",
    {
      does: "Says where each node would go, and why",
      for: "viewers",
      body: z.object({ graph: graphSchema }),
      answer: api.planSchema,
    },
    ({ body }) => planOf(dataflows.plan(body.graph)),
  );
  routes.add(
    "GET bundles/:digest",
    { does: "Says whether a bundle is stored", answer: storage },
    ({ param }) => offered(param("digest")),
  );
  routes.add(
    "PUT bundles/:digest",
    { does: "Stores a bundle", body: "application/octet-stream", answer: storage },
    ({ param, context }) => offered(param("digest"), context.req.raw.body),
  );
  routes.add(
    "GET dataflows",
    { does: "Lists the dataflows, oldest first", answer: z.array(api.dataflowSummarySchema) },
    () => [...state.dataflows.values()].map(({ record }) => summaryOf(record)),
  );
  routes.add(
    "POST dataflows",
    { does: "Places a dataflow, and begins its start", body: api.startRequestSchema, answer },
    async ({ body }) => statusOf(await dataflows.start(body)),
  );
  routes.add(
    "GET dataflows/:dataflow",
    {
      does: "Gives a dataflow's status. With `after`, it waits up to a second for that state to pass",
      query: z.object({ after: api.dataflowStateSchema.optional() }),
      answer,
    },
    async ({ dataflow, query }) => {
      if (query.after) await dataflows.leaves(dataflow, query.after, LONG_POLL_MS);
      const status = statusOf(dataflow);
      if (api.hasEnded(status.state)) await spansExported(dataflows, dataflow);
      if (state.refusal && !api.hasEnded(status.state))
        status.warnings.unshift(
          `${state.refusal} Until then nothing starts, restarts or stops, and states may be stale.`,
        );
      return status;
    },
  );
  routes.add(
    "POST dataflows/:dataflow/stop",
    { does: "Asks a dataflow to stop", body: api.stopRequestSchema, answer },
    ({ dataflow, body }) => dataflows.stop(dataflow, body.graceMs).then(() => statusOf(dataflow)),
  );
  routes.add(
    "POST tickets",
    {
      does: "Gives what a dynamic node needs to connect",
      body: z.object({ node: z.string(), dataflow: z.string().optional() }),
      answer: api.ticketSchema,
    },
    ({ body }) => dataflows.ticket(body.node, body.dataflow),
  );
}
