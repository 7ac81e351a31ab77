/** Emits the queries of the dataflow file. */
import { source } from "headrace";
import { z } from "zod";

export default source({
  params: z.object({ queries: z.array(z.string()) }),
  run: ({ params }) => params.queries.map((text) => ({ text })),
});
