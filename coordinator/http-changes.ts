/** The routes that change what is running. Each answers at once; the status shows the change taking effect. */
import type { Context, Hono } from "hono";
import { z } from "zod";
import { maxReplicas } from "../graph/graph.ts";
import { applyRequestSchema, selectionSchema } from "../mesh/control/api.ts";
import { Operations } from "./operations.ts";
import { bodyOf } from "./requests.ts";
import type { Dataflow, State } from "./state.ts";
import { machinesOf, statusOf } from "./status.ts";

export function addChangeRoutes(v1: Hono, state: State): void {
  const operations = new Operations(state);
  const named = (context: Context): Dataflow => state.find(context.req.param("name") ?? "");

  v1.post("dataflows/:name/restart", async (context) => {
    await operations.restart(named(context), await bodyOf(context, selectionSchema));
    return context.json(statusOf(named(context)));
  });
  v1.post("dataflows/:name/move", async (context) => {
    const { machine, ...selection } = await bodyOf(
      context,
      selectionSchema.extend({ node: z.string(), machine: z.string().min(1) }),
    );
    await operations.move(named(context), selection, machine);
    return context.json(statusOf(named(context)));
  });
  v1.post("dataflows/:name/scale", async (context) => {
    const { node, replicas } = await bodyOf(
      context,
      z.object({ node: z.string(), replicas: z.int().min(1).max(maxReplicas) }),
    );
    return context.json({ changes: await operations.scale(named(context), node, replicas) });
  });
  v1.post("dataflows/:name/apply", async (context) => {
    const { graph, code, dryRun = false } = await bodyOf(context, applyRequestSchema);
    return context.json({ changes: await operations.apply(named(context), graph, code, dryRun) });
  });
  v1.post("drain", async (context) => {
    const { machine, draining } = await bodyOf(
      context,
      z.object({ machine: z.string(), draining: z.boolean() }),
    );
    await operations.setDraining(machine, draining);
    return context.json(machinesOf(state));
  });
}
