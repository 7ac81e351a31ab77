/** Reads and checks what an HTTP request holds. */
import type { Context } from "hono";
import { z } from "zod";
import { HeadraceError, messageOf } from "../graph/errors.ts";

export async function bodyOf<T>(context: Context, schema: z.ZodType<T>): Promise<T> {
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
