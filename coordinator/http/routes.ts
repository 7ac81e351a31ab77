/** A route is declared once: who may use it, what it takes and what it answers. Checks and OpenAPI both follow. */
import type { Context, Hono } from "hono";
import { accepts } from "hono/accepts";
import { z } from "zod";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import type { Dataflow } from "../model/dataflow.ts";
import type { Holder } from "../security/credentials.ts";
import type { State } from "../state/state.ts";

/** The admin may use every route. */
export const audiences = {
  admins: [],
  viewers: ["viewer"],
  machines: ["join", "machine"],
  all: ["viewer", "join", "machine"],
} satisfies Record<string, Holder["role"][]>;

/** A JSON body is described by its schema, and any other by its media type. */
type Content = z.ZodType | string;

interface Declaration<Body, Query, Answer> {
  does: string;
  /** Who may use the route. The default is viewers for GET, and admins for the rest. */
  for?: keyof typeof audiences;
  query?: Query;
  body?: Body;
  answer: Answer;
  /** A second media type of the answer, for a client whose `Accept` header prefers it. */
  alternative?: string;
}

export interface Route extends Declaration<Content, z.ZodObject, Content> {
  method: "GET" | "POST" | "PUT" | "DELETE";
  /** The full path, with `:name` for a parameter. */
  path: string;
  for: keyof typeof audiences;
}

type Read<Schema> = Schema extends z.ZodType ? z.output<Schema> : undefined;

interface Request<Body, Query> {
  context: Context;
  holder: Holder;
  body: Read<Body>;
  query: Read<Query>;
  /** What the answer has to be. Undefined for JSON. */
  mediaType: string | undefined;
  /** The dataflow that the path's `:dataflow` names. */
  readonly dataflow: Dataflow;
  param(name: string): string;
}

type Reply<Answer> = Answer extends z.ZodType ? z.output<Answer> : string | ReadableStream;

export class Routes {
  readonly declared: Route[] = [];
  readonly #app: Hono;
  readonly #state: State;
  readonly #holderIn: (context: Context) => Holder;

  /** `holderIn` throws unless the request has a good token. */
  constructor(app: Hono, state: State, holderIn: (context: Context) => Holder) {
    this.#app = app;
    this.#state = state;
    this.#holderIn = holderIn;
  }

  /** A path is below `/api/v1/`, unless it begins with a slash. */
  add<
    Answer extends Content,
    Body extends Content | undefined = undefined,
    Query extends z.ZodObject | undefined = undefined,
  >(
    request: `${Route["method"]} ${string}`,
    declaration: Declaration<Body, Query, Answer>,
    handle: (request: Request<Body, Query>) => Reply<Answer> | Promise<Reply<Answer>>,
  ): void {
    const [method, place] = request.split(" ") as [Route["method"], string];
    const path = place.startsWith("/") ? place : `/api/v1/${place}`;
    const route: Route = { for: method === "GET" ? "viewers" : "admins", ...declaration, method, path };
    const state = this.#state;
    this.declared.push(route);
    this.#app.on(method, path, async (context) => {
      const holder = this.#holderIn(context);
      checkAudience(holder, route);
      const param = (name: string): string => context.req.param(name) ?? "";
      const body = typeof route.body === "object" ? await bodyOf(context, route.body) : undefined;
      // The token may have been revoked while the body came in.
      if (body !== undefined) this.#holderIn(context);
      const mediaType = mediaTypeFor(context, route);
      const reply = await handle({
        mediaType,
        context,
        holder,
        param,
        query: (route.query && checked(context.req.query(), route.query)) as Read<Query>,
        body: body as Read<Body>,
        get dataflow() {
          return state.find(param("dataflow"));
        },
      });
      if (mediaType === undefined) return context.json(reply as object);
      return context.body(reply as string, 200, { "content-type": mediaType });
    });
  }
}

function mediaTypeFor(context: Context, { answer, alternative }: Route): string | undefined {
  if (typeof answer !== "string") return undefined;
  if (alternative === undefined) return answer;
  const supports = [answer, alternative].map((type) => type.replace(/;.*/, ""));
  return accepts(context, { header: "Accept", supports, default: "" }) === supports[1] ? alternative : answer;
}

function checkAudience({ role }: Holder, route: Route): void {
  if (role === "admin" || (audiences[route.for] as string[]).includes(role)) return;
  const allowed = role === "viewer" ? "look" : "join a machine";
  throw new HeadraceError(
    "forbidden",
    `This is a ${role} token, which can only ${allowed}. Use the admin token.`,
  );
}

async function bodyOf<T>(context: Context, schema: z.ZodType<T>): Promise<T> {
  const body = await context.req.json().catch((error) => {
    throw new HeadraceError("invalid", `The request is not JSON: ${messageOf(error)}`);
  });
  return checked(body, schema);
}

export function checked<T>(value: unknown, schema: z.ZodType<T>): T {
  const { data, error } = schema.safeParse(value);
  if (error) throw new HeadraceError("invalid", `The request is invalid:\n${z.prettifyError(error)}`);
  return data;
}
