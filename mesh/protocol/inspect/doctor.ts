/** A daemon's diagnostics of its machine, and the findings that the coordinator draws from them. */
import { z } from "zod";
import { call } from "../call.ts";
import { machineSchema } from "../machine.ts";

const peerSchema = machineSchema.pick({ id: true, session: true, route: true });
export type Peer = z.infer<typeof peerSchema>;

/** One try to connect. `failure` is null if it worked. */
const dialSchema = z.object({ address: z.string(), failure: z.string().nullable() });
export type Dial = z.infer<typeof dialSchema>;

const diskSchema = z.object({ folder: z.string(), free: z.number(), total: z.number() });
export type Disk = z.infer<typeof diskSchema>;

const examinationSchema = z.object({
  disk: diskSchema,
  leafPorts: z.array(dialSchema),
  /** The peers that did not answer a ping, each with a try of its route port if both have one. */
  silent: z.array(z.object({ id: z.string(), dial: dialSchema.optional() })),
  /** Null if its nodes export no spans by default. */
  collector: dialSchema.nullable(),
});
export type Examination = z.infer<typeof examinationSchema>;

export const examineCall = call("examine", z.object({ peers: z.array(peerSchema) }), examinationSchema);

export const findingSchema = z.object({
  check: z.enum(["coordinator", "machines", "versions", "ports", "routes", "clocks", "disk", "collector"]),
  level: z.enum(["ok", "warning", "problem"]),
  /** Null if it is not about one machine. */
  machine: z.string().nullable(),
  message: z.string(),
  fix: z.string().nullable(),
});
export type Finding = z.infer<typeof findingSchema>;

export const diagnosisSchema = z.object({ version: z.string(), findings: z.array(findingSchema) });
export type Diagnosis = z.infer<typeof diagnosisSchema>;
