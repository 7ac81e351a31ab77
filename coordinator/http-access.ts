/** Checks each request's token against what its role may do, and has the routes that hand out credentials. */
import type { HttpBindings } from "@hono/node-server";
import type { Context, Hono } from "hono";
import { z } from "zod";
import { HeadraceError } from "../graph/errors.ts";
import { plainHost } from "../mesh/control/address.ts";
import { joinRequestSchema } from "../mesh/control/machine.ts";
import { type Admission, checkProtocol } from "./admission.ts";
import { type Chosen, type Holder, holderOf, type Prover } from "./credentials.ts";
import { bodyOf } from "./requests.ts";
import type { State } from "./state.ts";

/** The requests that have a body but change nothing. */
const READING = /^\/api\/v1\/(plan|dataflows\/[^/]+\/(logs|tap|untap))$/;
const JOINING = /^\/api\/v1\/(join|active)$/;

function mayMake({ role }: Holder, method: string, path: string): boolean {
  if (role === "admin") return true;
  return role === "viewer" ? method === "GET" || method === "HEAD" || READING.test(path) : JOINING.test(path);
}

export function tokenIn(context: Context): string {
  return /^Bearer (.+)$/.exec(context.req.header("authorization") ?? "")?.[1] ?? "";
}

export function refusedToken(): HeadraceError {
  return new HeadraceError(
    "unauthorized",
    "The coordinator refused the token. Check --token or HEADRACE_TOKEN.",
  );
}

function holderIn(context: Context, state: State, tokens: Chosen): Holder {
  const holder = holderOf(state.cluster, tokens, tokenIn(context));
  if (!holder) throw refusedToken();
  return holder;
}

/** A standby has no state, and so proves only the tokens that were chosen. */
export function addProofRoute(app: Hono, prover: Prover, state?: State): void {
  app.get("/proof", async (context) => {
    const subject = context.req.query("for");
    if (!subject) return context.text(await prover.ofChosen());
    if (!state) throw new HeadraceError("unreachable", "This coordinator stands by.");
    return context.text(await prover.ofIssued(state.cluster, subject));
  });
}

/** Every route that is added after this needs a token. */
export function guard(app: Hono, state: State, tokens: Chosen): void {
  app.use((context, next) => {
    const holder = holderIn(context, state, tokens);
    if (mayMake(holder, context.req.method, context.req.path)) return next();
    const allowed = holder.role === "viewer" ? "look" : "join a machine";
    throw new HeadraceError(
      "forbidden",
      `This is a ${holder.role} token, which can only ${allowed}. Use the admin token.`,
    );
  });
}

export function addAccessRoutes(v1: Hono, state: State, tokens: Chosen, admission: Admission): void {
  v1.post("join", async (context) => {
    checkProtocol(await bodyOf(context, joinRequestSchema.pick({ protocol: true, version: true })));
    const seenAt = plainHost((context.env as HttpBindings).incoming.socket.remoteAddress ?? "");
    return context.json(
      await admission.join(
        await bodyOf(context, joinRequestSchema),
        holderIn(context, state, tokens),
        seenAt,
      ),
    );
  });
  v1.post("tokens", async (context) => {
    const { role, renew } = await bodyOf(
      context,
      z.object({ role: z.enum(["viewer", "join"]), renew: z.boolean().default(false) }),
    );
    return context.json({ token: await admission.tokenFor(role, renew) });
  });
  v1.post("revoke", async (context) => {
    await admission.revoke((await bodyOf(context, z.object({ machine: z.string() }))).machine);
    return context.json(null);
  });
}
