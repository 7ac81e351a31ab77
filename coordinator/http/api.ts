/** Puts the HTTP API together: what is open to anybody, then the check of the token, then the routes. */
import { Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { z } from "zod";
import { type ErrorCode, HeadraceError } from "../../graph/errors.ts";
import { sameSecret, subjectOf } from "../../mesh/protocol/tokens.ts";
import type { Chosen, Prover } from "../security/credentials.ts";
import { addAccessRoutes, addProofRoute, guard, refusedToken, tokenIn } from "./access.ts";
import { addChangeRoutes } from "./changes.ts";
import { addClusterRoutes } from "./cluster.ts";
import { addDataflowRoutes } from "./dataflows.ts";
import { addDeadLetterRoutes } from "./dead-letters.ts";
import { addEditingRoutes } from "./editing.ts";
import { addInspectionRoutes } from "./inspection.ts";
import { openApiOf } from "./openapi.ts";
import { addPage } from "./page.ts";
import { addParamRoutes } from "./params.ts";
import { Routes } from "./routes.ts";
import { addRunRoutes } from "./runs.ts";
import type { Services } from "./services.ts";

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

export function createApi(services: Services): Hono {
  const { tokens, prover, state, isHealthy, log } = services;
  const app = openApp(log, () => (isHealthy() ? undefined : "the hub is not connected"));
  addProofRoute(app, prover, state);
  const routes = new Routes(app, state, guard(app, state, tokens));
  app.post("*", bodyLimit({ maxSize: MAX_BODY_BYTES, onError: tooLarge }));
  for (const add of [
    addAccessRoutes,
    addClusterRoutes,
    addDataflowRoutes,
    addChangeRoutes,
    addEditingRoutes,
    addInspectionRoutes,
    addDeadLetterRoutes,
    addParamRoutes,
    addRunRoutes,
  ])
    add(routes, services);
  routes.add(
    "GET openapi.json",
    { does: "This description", answer: z.record(z.string(), z.unknown()) },
    () => openApiOf(routes.declared),
  );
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

/** Creates the app with the routes that need no token. `problem` says why the coordinator is unhealthy, if it is. */
function openApp(log: Services["log"], problem: () => string | undefined): Hono {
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
    const text = problem();
    return text ? context.text(`${text}\n`, 503) : context.text("active\n");
  });
  addPage(app);
  return app;
}

function tooLarge(): never {
  throw new HeadraceError("invalid", "The request is larger than 8 MiB.");
}
