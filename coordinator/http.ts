/** The HTTP API: it checks the token and the request, calls, and shows the result. */

import { type Context, Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { z } from "zod";
import { type ErrorCode, HeadraceError } from "../graph/errors.ts";
import { graphSchema } from "../graph/graph.ts";
import * as api from "../mesh/control/api.ts";
import { logRequestSchema } from "../mesh/control/logs.ts";
import { sameSecret, subjectOf } from "../mesh/control/tokens.ts";
import { publicationSchema, tapRequestSchema } from "../mesh/control/topics.ts";
import type { SharedStore } from "../mesh/nats/shared-store.ts";
import type { Admission } from "./admission.ts";
import type { Chosen, Prover } from "./credentials.ts";
import type { Dataflows } from "./dataflows.ts";
import { diagnose } from "./doctor.ts";
import { addAccessRoutes, addProofRoute, guard, refusedToken, tokenIn } from "./http-access.ts";
import { addChangeRoutes } from "./http-changes.ts";
import { addLetterRoutes } from "./http-letters.ts";
import { addRunRoutes } from "./http-runs.ts";
import { bodyOf, checked } from "./requests.ts";
import type { Retention } from "./retention.ts";
import type { Dataflow, State } from "./state.ts";
import { machinesOf, statusOf, summaryOf } from "./status.ts";
import { publish, readTap, topicsOf, untap } from "./topics.ts";
import { findTrace, recentTraces } from "./traces.ts";
import type { Uploads } from "./upload.ts";

export interface Services {
  tokens: Chosen;
  prover: Prover;
  admission: Admission;
  state: State;
  dataflows: Dataflows;
  uploads: Uploads;
  retention: Retention;
  store: SharedStore;
  dataFolder: string;
  isHealthy(): boolean;
  log(line: string): void;
}

const STATUS = {
  invalid: 400,
  unauthorized: 401,
  forbidden: 403,
  "not-found": 404,
  conflict: 409,
  failed: 422,
  unreachable: 503,
} as const satisfies Record<ErrorCode, number>;

const MAX_BODY_BYTES = 8 * 2 ** 20;
const LONG_POLL_MS = 1000;

export function createApi({
  tokens,
  prover,
  admission,
  state,
  dataflows,
  uploads,
  retention,
  store,
  dataFolder,
  isHealthy,
  log,
}: Services): Hono {
  const app = openApp(log, () => (isHealthy() ? undefined : "the hub is not connected"));
  addProofRoute(app, prover, state);
  guard(app, state, tokens);
  const named = (context: Context): Dataflow => state.find(context.req.param("name") ?? "");
  const shown = (dataflow: Dataflow): api.DataflowStatus => {
    const status = statusOf(dataflow);
    if (state.refusal && !api.hasEnded(status.state))
      status.warnings.unshift(
        `${state.refusal} Until then nothing starts, restarts or stops, and states may be stale.`,
      );
    return status;
  };

  const v1 = app.basePath("/api/v1");
  v1.post("*", bodyLimit({ maxSize: MAX_BODY_BYTES, onError: tooLarge }));
  addAccessRoutes(v1, state, tokens, admission);
  v1.get("active", (context) => context.json(null));
  v1.get("machines", (context) => context.json(machinesOf(state)));
  v1.get("doctor", async (context) => context.json(await diagnose(state, dataflows, dataFolder)));
  v1.post("plan", async (context) => {
    const { graph } = await bodyOf(context, z.object({ graph: graphSchema }));
    const nodes = dataflows
      .plan(graph)
      .map(({ node, replica, machine, reason }) => ({ id: node, replica, machine, reason }));
    return context.json({ nodes } satisfies api.Plan);
  });

  v1.on(["GET", "PUT"], "bundles/:digest", async (context) => {
    const digest = checked(context.req.param("digest"), api.digestSchema);
    const { body } = context.req.raw;
    retention.offer(digest);
    if (body) await uploads.receive(digest, body);
    return context.json({ stored: await state.blobs.has(digest) });
  });

  v1.get("dataflows", (context) =>
    context.json([...state.dataflows.values()].map(({ record }) => summaryOf(record))),
  );
  v1.post("dataflows", async (context) =>
    context.json(statusOf(await dataflows.start(await bodyOf(context, api.startRequestSchema)))),
  );
  v1.get("dataflows/:name", async (context) => {
    const dataflow = named(context);
    const after = checked(context.req.query("after"), api.dataflowStateSchema.optional());
    if (after) await dataflows.leaves(dataflow, after, LONG_POLL_MS);
    return context.json(shown(dataflow));
  });
  v1.post("dataflows/:name/stop", async (context) => {
    const dataflow = named(context);
    await dataflows.stop(dataflow, (await bodyOf(context, api.stopRequestSchema)).graceMs);
    return context.json(statusOf(dataflow));
  });
  v1.post("dataflows/:name/logs", async (context) =>
    context.json(await dataflows.logs(named(context), await bodyOf(context, logRequestSchema))),
  );
  v1.get("dataflows/:name/topics", (context) => context.json(topicsOf(named(context))));
  v1.post("dataflows/:name/tap", async (context) =>
    context.json(await readTap(dataflows, named(context), await bodyOf(context, tapRequestSchema))),
  );
  v1.post("dataflows/:name/untap", async (context) =>
    context.json(await untap(dataflows, named(context), await bodyOf(context, tapRequestSchema))),
  );
  v1.post("dataflows/:name/publish", async (context) =>
    context.json(await publish(dataflows, named(context), await bodyOf(context, publicationSchema))),
  );
  v1.get("dataflows/:name/traces", async (context) =>
    context.json(await recentTraces(dataflows, named(context))),
  );
  v1.get("traces/:id", async (context) => {
    const prefix = checked(
      context.req.param("id"),
      z.string().regex(/^[0-9a-f]{1,32}$/, "a trace's id is up to 32 hex digits"),
    );
    return context.json(await findTrace(dataflows, state.machines.keys(), prefix));
  });
  v1.post("tickets", async (context) => {
    const { node, dataflow } = await bodyOf(
      context,
      z.object({ node: z.string(), dataflow: z.string().optional() }),
    );
    return context.json(await dataflows.ticket(node, dataflow));
  });
  addChangeRoutes(v1, state, dataflows);
  addLetterRoutes(v1, state);
  addRunRoutes(v1, state, store);
  return app;
}

/** What a coordinator answers while it is not the active one. It cannot check tokens that were issued. */
export function createStandbyApi(tokens: Chosen, prover: Prover, reason: () => string): Hono {
  const app = openApp(
    () => {},
    () => "standby",
  );
  addProofRoute(app, prover);
  app.all("*", (context) => {
    const token = tokenIn(context);
    const isAdmin = sameSecret(token, tokens.admin);
    if (!isAdmin && !subjectOf(token) && !(tokens.join && sameSecret(token, tokens.join)))
      throw refusedToken();
    throw new HeadraceError("unreachable", `This coordinator stands by. ${isAdmin ? reason() : ""}`.trim());
  });
  return app;
}

/** With what needs no token. `ailment` says why it is not well. */
function openApp(log: Services["log"], ailment: () => string | undefined): Hono {
  const app = new Hono();
  app.onError((error, context) => {
    if (error instanceof HeadraceError)
      return context.json({ code: error.code, message: error.message }, STATUS[error.code]);
    log(`${context.req.method} ${context.req.path} failed: ${error.stack}`);
    return context.json({ code: "failed", message: `The coordinator failed: ${error.message}` }, 500);
  });
  app.notFound((context) =>
    context.json({ code: "not-found", message: "The coordinator has no such route." }, 404),
  );
  app.get("/healthz", (context) => {
    const text = ailment();
    return text ? context.text(`${text}\n`, 503) : context.text("active\n");
  });
  return app;
}

function tooLarge(): never {
  throw new HeadraceError("invalid", "The request is larger than 8 MiB.");
}
