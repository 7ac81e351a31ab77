/** The routes for the messages that have been set aside. */
import { Readable } from "node:stream";
import type { Context, Hono } from "hono";
import { letterBlob } from "../mesh/control/letters.ts";
import { afterRetry, findLetter, withoutLetter } from "./letters.ts";
import type { Dataflow, State } from "./state.ts";

export function addLetterRoutes(v1: Hono, state: State): void {
  const named = (context: Context): Dataflow => state.find(context.req.param("name") ?? "");

  v1.get("dataflows/:name/letters", (context) => context.json(named(context).record.letters ?? []));
  v1.get("dataflows/:name/letters/:id", (context) =>
    context.json(findLetter(named(context).record, context.req.param("id"))),
  );
  v1.get("dataflows/:name/letters/:id/content", async (context) => {
    const { record } = named(context);
    const { id } = findLetter(record, context.req.param("id"));
    return context.body(Readable.toWeb(await state.blobs.get(letterBlob(record.id, id))) as ReadableStream);
  });
  v1.post("dataflows/:name/letters/:id/retry", (context) =>
    state.inTurn(async () => {
      const dataflow = named(context);
      const id = context.req.param("id");
      await state.save(dataflow, afterRetry(dataflow.record, dataflow.graph, id));
      return context.json(findLetter(dataflow.record, id));
    }),
  );
  v1.delete("dataflows/:name/letters/:id", (context) =>
    state.inTurn(async () => {
      const dataflow = named(context);
      const letter = findLetter(dataflow.record, context.req.param("id"));
      await state.save(dataflow, withoutLetter(dataflow.record, letter.id));
      await state.blobs.delete(letterBlob(dataflow.record.id, letter.id));
      return context.json(letter);
    }),
  );
}
