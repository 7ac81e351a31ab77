/** The routes for runtime parameters. `node` is a node's id, or `node/operator`. */
import { z } from "zod";
import { paramChangeSchema, paramKeySchema, paramSchema } from "../../mesh/protocol/params.ts";
import { Params } from "../dataflows/params.ts";
import type { Routes } from "./routes.ts";
import type { Services } from "./services.ts";

export function addParamRoutes(routes: Routes, { state, dataflows }: Services): void {
  const params = new Params(state, dataflows);
  const ofNode = z.object({ node: z.string() });
  const ofKey = ofNode.extend({ key: paramKeySchema });
  routes.add(
    "GET dataflows/:dataflow/params",
    { does: "Lists a node's parameters", query: ofNode, answer: z.array(paramSchema) },
    ({ dataflow, query }) => params.list(dataflow, query.node),
  );
  routes.add(
    "PUT dataflows/:dataflow/params",
    {
      does: "Sets a parameter of a running node",
      body: ofKey.extend({ value: z.json() }),
      answer: paramChangeSchema,
    },
    async ({ dataflow, body: { node, key, value } }) => ({
      restarted: await params.change(dataflow, node, key, value),
      params: params.list(dataflow, node),
    }),
  );
  routes.add(
    "DELETE dataflows/:dataflow/params",
    { does: "Gives a parameter its value from the file again", query: ofKey, answer: paramChangeSchema },
    async ({ dataflow, query: { node, key } }) => ({
      restarted: await params.change(dataflow, node, key, undefined),
      params: params.list(dataflow, node),
    }),
  );
}
