/** Finds the address of Jaeger's pages, for a command that prints links to them. */
import { HeadraceError } from "../../graph/errors.ts";
import type { Client } from "../../mesh/client/client.ts";
import { sessionSchema } from "../../mesh/protocol/inspect/dashboard.ts";
import { jaegerOfEnvironment } from "../../mesh/telemetry/jaeger.ts";

/** `HEADRACE_JAEGER`, or else the address that the coordinator has, as after `up --jaeger`. */
export async function findJaeger(client: Client): Promise<string | undefined> {
  const own = jaegerOfEnvironment();
  if (own) return own;
  try {
    return (await client.call("GET", "session", sessionSchema)).jaeger ?? undefined;
  } catch (error) {
    // A coordinator of an earlier release has no such route.
    if (error instanceof HeadraceError && error.code === "not-found") return undefined;
    throw error;
  }
}
