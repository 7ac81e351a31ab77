/** The routes that look into a dataflow: its logs, messages, latency and traces. */
import { z } from "zod";
import { budgetsOf } from "../../mesh/protocol/inspect/budgets.ts";
import { peekSchema } from "../../mesh/protocol/inspect/dashboard.ts";
import { latencyReportSchema } from "../../mesh/protocol/inspect/latency.ts";
import {
  publicationSchema,
  tapPageSchema,
  tapRequestSchema,
  topicSchema,
} from "../../mesh/protocol/inspect/topics.ts";
import { locatedSpanSchema, traceListSchema } from "../../mesh/protocol/inspect/traces.ts";
import { logPageSchema, logRequestSchema } from "../../mesh/protocol/logs.ts";
import { publish, readTap, topicsOf, untap } from "../inspect/topics.ts";
import { findTrace, recentTraces } from "../inspect/traces.ts";
import { latencyReportOf } from "../latency/report.ts";
import { figuresOf } from "../metrics/figures.ts";
import { checked, type Routes } from "./routes.ts";
import type { Services } from "./services.ts";

const traceId = z.string().regex(/^[0-9a-f]{1,32}$/, "a trace's id is up to 32 hex digits");

export function addInspectionRoutes(routes: Routes, { state, dataflows }: Services): void {
  routes.add(
    "POST dataflows/:dataflow/logs",
    {
      does: "Reads the next page of the logs",
      for: "viewers",
      body: logRequestSchema,
      answer: logPageSchema,
    },
    ({ dataflow, body }) => dataflows.logs(dataflow, body),
  );
  routes.add(
    "GET dataflows/:dataflow/topics",
    { does: "Lists the outputs", answer: z.array(topicSchema) },
    ({ dataflow }) => topicsOf(dataflow),
  );
  routes.add(
    "POST dataflows/:dataflow/peek",
    {
      does: "Waits briefly for an output's next messages, and gives their schema and first rows as text",
      for: "viewers",
      body: tapRequestSchema.omit({ tap: true }),
      answer: peekSchema,
    },
    async ({ dataflow, body }) => (await import("../inspect/peek.ts")).peek(dataflows, dataflow, body),
  );
  routes.add(
    "POST dataflows/:dataflow/tap",
    {
      does: "Takes what a tap has gathered. The first call opens it",
      for: "viewers",
      body: tapRequestSchema,
      answer: tapPageSchema,
    },
    ({ dataflow, body }) => readTap(dataflows, dataflow, body),
  );
  routes.add(
    "POST dataflows/:dataflow/untap",
    { does: "Closes a tap", for: "viewers", body: tapRequestSchema, answer: z.null() },
    ({ dataflow, body }) => untap(dataflows, dataflow, body),
  );
  routes.add(
    "POST dataflows/:dataflow/publish",
    { does: "Sends a message on an output", body: publicationSchema, answer: z.null() },
    ({ dataflow, body }) => publish(dataflows, dataflow, body),
  );
  routes.add(
    "GET dataflows/:dataflow/latency",
    {
      does: "Gives the latency of each path from a source to a last node, where its time goes, and why",
      answer: latencyReportSchema,
    },
    ({ dataflow }) => ({
      ...latencyReportOf(dataflow),
      budgets: budgetsOf(figuresOf(dataflow).edges.map(({ status }) => status)),
    }),
  );
  routes.add(
    "GET dataflows/:dataflow/traces",
    {
      does: "Lists recent traces, newest first. With `edge`, as `FROM -> TO`, only those that cross it",
      query: z.object({ edge: z.string().optional() }),
      answer: traceListSchema,
    },
    ({ dataflow, query }) => recentTraces(dataflows, dataflow, query.edge),
  );
  routes.add(
    "GET traces/:id",
    { does: "Gives a trace's spans, by its id or the beginning of that", answer: z.array(locatedSpanSchema) },
    ({ param }) => findTrace(dataflows, state.machines.keys(), checked(param("id"), traceId)),
  );
}
