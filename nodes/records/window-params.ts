/** The parameters of `window`, and the shape of window that they come down to. */
import { z } from "zod";
import { HeadraceError } from "../../graph/errors.ts";
import { quote } from "../../graph/problems.ts";
import { duration, parsedBy, text } from "../../graph/schema/values.ts";
import { parseDuration } from "../../graph/text/quantities.ts";
import { aggregates } from "./aggregates.ts";
import { fieldName, fieldNames, optional } from "./fields.ts";
import { memory } from "./memory.ts";

/** The most windows that one record falls in. */
const MAX_OVERLAP = 10_000;

const written = z.strictObject({
  key: fieldNames.default([]).describe("Each value of these fields has windows of its own."),
  aggregates: aggregates.prefault({ count: "count" }).describe("The fields to work out, by name."),
  count: z.int().positive().optional().describe("A window is this many records of a key."),
  duration: duration.optional().describe("A window is this long."),
  every: text.optional().describe("A window starts this often, in records or time. Its length by default."),
  time: fieldName.optional().describe("The field with the record's time. Its arrival by default."),
  time_unit: z.enum(["s", "ms", "us", "ns"]).default("ms").describe("Of a time that is a number."),
  lateness: text
    .transform(parsedBy(parseDuration))
    .optional()
    .describe("How long past its end, by the records' times, a window stays open."),
  memory,
  optional,
});

export const windowParams = written.transform(parsedBy(resolve));
export type WindowParams = ReturnType<typeof resolve>;

function resolve({ count, duration, every, lateness, ...rest }: z.infer<typeof written>) {
  const refuse = (message: string): never => {
    throw new HeadraceError("invalid", message);
  };
  if (count && duration) refuse('give "count" or "duration", not both.');
  if (rest.time && !duration) refuse('"time" needs a "duration".');
  if (lateness !== undefined && !rest.time) refuse('"lateness" needs a "time" field.');
  if (every !== undefined && !count && !duration) refuse('"every" needs a "count" or a "duration".');

  const measure = count ? "count" : duration ? "time" : "whole";
  const size = count ?? duration ?? 1;
  const step = every === undefined ? size : count ? Number(every) : parseDuration(every);
  if (!Number.isInteger(size) || !Number.isInteger(step) || step < 1)
    refuse(
      count ? '"every" is a whole number of records.' : '"duration" and "every" are whole milliseconds.',
    );
  if (step > size) refuse('"every" is longer than the window, so some records would be in none.');
  if (size / step > MAX_OVERLAP)
    refuse(`each record would be in over ${MAX_OVERLAP} windows. Raise "every".`);

  const bounds = measure === "whole" ? [] : ["window_start", "window_end"];
  const names = [...rest.key, ...bounds, ...rest.aggregates.map(({ name }) => name)];
  const twice = names.find((name, index) => names.indexOf(name) !== index);
  if (twice !== undefined) refuse(`its results would have two fields named ${quote(twice)}.`);
  return { ...rest, measure, size, step, lateness: lateness ?? 0, names } as const;
}
