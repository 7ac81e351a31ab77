/** Authenticates requests by their token, and serves the routes that issue credentials. */
import type { HttpBindings } from "@hono/node-server";
import type { Context, Hono } from "hono";
import { z } from "zod";
import { HeadraceError } from "../../graph/errors.ts";
import { packageVersion } from "../../mesh/package.ts";
import { loginSchema, sessionSchema } from "../../mesh/protocol/inspect/dashboard.ts";
import { joinRequestSchema, joinResponseSchema } from "../../mesh/protocol/machine.ts";
import { plainHost } from "../../mesh/system/address.ts";
import { checkProtocol } from "../machines/admission.ts";
import { type Chosen, type Holder, holderOf, loginFor, type Prover } from "../security/credentials.ts";
import type { State } from "../state/state.ts";
import { checked, type Routes } from "./routes.ts";
import type { Services } from "./services.ts";

export function tokenIn(context: Context): string {
  return /^Bearer (.+)$/.exec(context.req.header("authorization") ?? "")?.[1] ?? "";
}

export function refusedToken(): HeadraceError {
  return new HeadraceError(
    "unauthorized",
    "The coordinator refused the token. Check --token or HEADRACE_TOKEN.",
  );
}

/** A standby has no state, so it can prove only the tokens that the user chose. */
export function addProofRoute(app: Hono, prover: Prover, state?: State): void {
  app.get("/proof", async (context) => {
    const subject = context.req.query("for");
    if (!subject) return context.text(await prover.ofChosen());
    if (!state) throw new HeadraceError("unreachable", "This coordinator stands by.");
    return context.text(await prover.ofIssued(state.cluster, subject));
  });
}

/**
 * Every route that is added after this needs a token. It must be in a header, since a browser adds cookies to other
 * sites' requests by itself. Returns a function that tells whose token a request has.
 */
export function guard(app: Hono, state: State, tokens: Chosen): (context: Context) => Holder {
  const holderIn = (context: Context): Holder => {
    const holder = holderOf(state.cluster, tokens, tokenIn(context));
    if (!holder) throw refusedToken();
    return holder;
  };
  app.use((context, next) => holderIn(context) && next());
  return holderIn;
}

export function addAccessRoutes(routes: Routes, { state, tokens, admission, jaeger }: Services): void {
  routes.add(
    "GET active",
    { does: "Succeeds if this coordinator is the active one", for: "all", answer: z.null() },
    () => null,
  );
  routes.add(
    "POST join",
    {
      does: "Lets a daemon in. The rest of the body depends on its protocol",
      for: "machines",
      body: joinRequestSchema.pick({ protocol: true, version: true }).loose(),
      answer: joinResponseSchema,
    },
    ({ body, holder, context }) => {
      checkProtocol(body);
      const seenAt = plainHost((context.env as HttpBindings).incoming.socket.remoteAddress ?? "");
      return admission.join(checked(body, joinRequestSchema), holder, seenAt);
    },
  );
  routes.add(
    "POST tokens",
    {
      does: "Gives the token for looking or for joining, or renews it",
      body: z.object({ role: z.enum(["viewer", "join"]), renew: z.boolean().default(false) }),
      answer: z.object({ token: z.string() }),
    },
    async ({ body }) => ({ token: await admission.tokenFor(body.role, body.renew) }),
  );
  routes.add(
    "POST logins",
    {
      does: "Gives a token that expires, for the dashboard",
      for: "viewers",
      body: z.object({ viewer: z.boolean().default(false) }),
      answer: loginSchema,
    },
    ({ body, holder }) => loginFor(state.cluster, tokens, holder, body.viewer),
  );
  routes.add("GET session", { does: "Says what the token may do", answer: sessionSchema }, ({ holder }) => ({
    role: holder.role === "admin" ? ("admin" as const) : ("viewer" as const),
    version: packageVersion(),
    jaeger: jaeger ?? null,
  }));
  routes.add(
    "POST revoke",
    { does: "Shuts a machine out", body: z.object({ machine: z.string() }), answer: z.null() },
    ({ body }) => admission.revoke(body.machine).then(() => null),
  );
}
