/** Passes on the records that meet its conditions. */
import { z } from "zod";
import { vertex } from "../../node-api/index.ts";
import { KEEPS_TYPES } from "../../node-api/typescript/operators/records.ts";
import { condition, holds } from "../records/conditions.ts";
import { oneOrMore, optional } from "../records/fields.ts";

const params = z.strictObject({
  where: oneOrMore(condition).describe("The conditions, such as `{ field: delay, gt: 15 }`."),
  match: z.enum(["all", "any"]).default("all").describe("How many of them a record must meet."),
  optional,
});

export default vertex({
  [KEEPS_TYPES]: true,
  params,
  process(record, { params: { where, match, optional } }) {
    // All are tried, so that a mistake in one is not hidden by another.
    const verdicts = where.map((tested) => holds(tested, record, optional));
    const passes = match === "all" ? !verdicts.includes(false) : verdicts.includes(true);
    return passes ? record : undefined;
  },
});
