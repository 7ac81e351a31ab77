/** For the tests of workflows that run in one process. */
import { z } from "zod";
import { component } from "../../node-api/typescript/workflow/components.ts";

export const act = component({
  name: "act",
  inports: { does: z.enum(["default", "other", "throw"]).default("default"), value: z.unknown().optional() },
  outports: { value: z.unknown().optional() },
  outcomes: { other: { value: z.unknown().optional() } },
  async run({ does, value }, { outcome }) {
    await new Promise(setImmediate);
    if (does === "throw") throw new Error(`thrown ${value}`);
    return does === "other" ? outcome("other", { value }) : { value };
  },
});

let [busy, most] = [0, 0];

export const crowd = component({
  name: "crowd",
  inports: { n: z.number() },
  outports: { n: z.number(), most: z.number() },
  async run({ n }) {
    most = Math.max(most, ++busy);
    await new Promise(setImmediate);
    busy--;
    return { n: n + 1, most };
  },
});
