/** The routes for dead letters. */
import { Readable } from "node:stream";
import { z } from "zod";
import { deadLetterEntrySchema as answer, deadLetterBlob } from "../../mesh/protocol/dead-letters.ts";
import { afterRetry, findDeadLetter, withoutDeadLetter } from "../reconciler/dead-letters.ts";
import type { Routes } from "./routes.ts";
import type { Services } from "./services.ts";

export function addDeadLetterRoutes(routes: Routes, { state }: Services): void {
  routes.add(
    "GET dataflows/:dataflow/letters",
    { does: "Lists the messages that were set aside", answer: z.array(answer) },
    ({ dataflow }) => dataflow.record.letters ?? [],
  );
  routes.add(
    "GET dataflows/:dataflow/letters/:id",
    { does: "Describes a letter", answer },
    ({ dataflow, param }) => findDeadLetter(dataflow.record, param("id")),
  );
  routes.add(
    "GET dataflows/:dataflow/letters/:id/content",
    { does: "Gives a letter as it is stored", answer: "application/octet-stream" },
    async ({ dataflow: { record }, param }) => {
      const { id } = findDeadLetter(record, param("id"));
      return Readable.toWeb(await state.blobs.get(deadLetterBlob(record.id, id))) as ReadableStream;
    },
  );
  routes.add(
    "POST dataflows/:dataflow/letters/:id/retry",
    { does: "Sends a letter to its node again", answer },
    ({ dataflow, param }) =>
      state.exclusively(async () => {
        await state.save(dataflow, afterRetry(dataflow.record, dataflow.graph, param("id")));
        return findDeadLetter(dataflow.record, param("id"));
      }),
  );
  routes.add(
    "DELETE dataflows/:dataflow/letters/:id",
    { does: "Discards a letter", answer },
    ({ dataflow, param }) =>
      state.exclusively(async () => {
        const letter = findDeadLetter(dataflow.record, param("id"));
        await state.save(dataflow, withoutDeadLetter(dataflow.record, letter.id));
        await state.blobs.delete(deadLetterBlob(dataflow.record.id, letter.id));
        return letter;
      }),
  );
}
