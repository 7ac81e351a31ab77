/** Pairs the records of the inputs `left` and `right` that have the same key. */
import { z } from "zod";
import { vertex } from "../../node-api/index.ts";
import { KEEPS_TYPES } from "../../node-api/typescript/operators/records.ts";
import { fieldNames, optional } from "../records/fields.ts";
import { checkInputs, Joiner, type JoinState } from "../records/joiner.ts";
import { memory } from "../records/memory.ts";
import { derived } from "../records/state.ts";

const params = z
  .strictObject({
    key: fieldNames.describe("The fields that must be equal."),
    right_key: fieldNames.optional().describe("Their names on the right, if they differ."),
    type: z
      .enum(["inner", "left", "outer"])
      .default("inner")
      .describe("`left` also emits left records with no partner, and `outer` those of both sides."),
    right_prefix: z.string().default("").describe("Goes in front of the names of the right's other fields."),
    memory,
    optional,
  })
  .refine(
    ({ key, right_key = key }) => key.length === right_key.length,
    '"key" and "right_key" must have as many fields.',
  );

const joiner = derived((context: ConstructorParameters<typeof Joiner>[0]) => new Joiner(context));

export default vertex({
  [KEEPS_TYPES]: true,
  mode: "join",
  params,
  init(context): JoinState {
    checkInputs(context);
    return new Map();
  },
  process: (record, context) => joiner(context).add(context.input as "left" | "right", record),
  closed: (context) => joiner(context).close(context.input as "left" | "right"),
  // A stop can end the node while an input is still open.
  async finish(context) {
    await joiner(context).close("right");
    await joiner(context).close("left");
  },
});
