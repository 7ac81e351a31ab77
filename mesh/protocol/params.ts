/** Runtime parameters, as the coordinator stores them and as its API shows them. */
import { z } from "zod";

/**
 * The limit is for all of a dataflow's runtime parameters together, since they are part of its record and of each
 * desired state.
 */
export const MAX_OVERRIDE_BYTES = 64 * 2 ** 10;

/** Whose parameter it is. `operator` is empty unless the node lists several. */
export const paramOwnerSchema = z.object({ node: z.string(), operator: z.string() });
export type ParamOwner = z.infer<typeof paramOwnerSchema>;

export const paramKeySchema = z
  .string()
  .regex(/^(?!__proto__$)\P{Cc}{1,128}$/u, 'A key is 1 to 128 printable characters, other than "__proto__".');

/** A value that replaces the one in the dataflow's file. */
export const overrideSchema = paramOwnerSchema.extend({ key: paramKeySchema, value: z.json() });
export type Override = z.infer<typeof overrideSchema>;

export const paramSchema = z.object({
  key: z.string(),
  value: z.json(),
  source: z.enum(["file", "runtime"]),
});
export type Param = z.infer<typeof paramSchema>;

export const paramChangeSchema = z.object({
  /** The node reads its parameters only as it starts, so it is being restarted. */
  restarted: z.boolean(),
  params: z.array(paramSchema),
});
