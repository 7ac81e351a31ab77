/** The routes that change what is running. Each answers at once; `progress` tells what it still waits for. */
import type { Context, Hono } from "hono";
import { z } from "zod";
import { maxReplicas } from "../graph/graph.ts";
import { applyRequestSchema, hasEnded, selectionSchema } from "../mesh/control/api.ts";
import type { Dataflows } from "./dataflows.ts";
import { Operations } from "./operations.ts";
import { progressOf } from "./progress.ts";
import { bodyOf } from "./requests.ts";
import type { Dataflow, State } from "./state.ts";
import { machinesOf, statusOf } from "./status.ts";

export function addChangeRoutes(v1: Hono, state: State, dataflows: Dataflows): void {
  const operations = new Operations(state);
  const named = (context: Context): Dataflow => state.find(context.req.param("name") ?? "");

  v1.post("dataflows/:name/restart", async (context) => {
    const dataflow = named(context);
    const selection = await bodyOf(context, selectionSchema);
    if (hasEnded(dataflow.record.state) && selection.node === undefined)
      return context.json(statusOf(await dataflows.startAgain(dataflow)));
    await operations.restart(dataflow, selection);
    return context.json(statusOf(dataflow));
  });
  v1.get("dataflows/:name/progress", (context) => context.json(progressOf(named(context).record)));
  v1.get("residents", (context) => context.json(operations.residents(context.req.query("machine") ?? "")));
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
