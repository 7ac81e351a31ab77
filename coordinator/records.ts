/** What the coordinator stores. It holds nothing else that matters, so a restart loses nothing. */
import { z } from "zod";
import { resourcesSchema } from "../graph/graph.ts";
import { codeSchema, dataflowSummarySchema, digestSchema, replicaStateSchema } from "../mesh/control/api.ts";
import { lifeSchema, machineSchema, resultsSchema } from "../mesh/control/machine.ts";
import { countsSchema, readingsSchema } from "../mesh/control/readings.ts";

export const RECORD_VERSION = 1;
const version = z.literal(RECORD_VERSION);

export const clusterRecordSchema = z.object({ version, routePassword: z.string() });

export const machineRecordSchema = z.object({
  version,
  machine: machineSchema,
  state: z.enum(["ready", "draining", "lost"]),
});
export type MachineRecord = z.infer<typeof machineRecordSchema>;

const replicaRecordSchema = lifeSchema.extend({
  machine: z.string(),
  reason: z.string(),
  resources: resourcesSchema,
  gpus: z.array(z.int()),
  dynamic: z.boolean(),
  state: replicaStateSchema,
  pid: z.int().nullable(),
  restarts: z.int(),
  detail: z.string().nullable(),
  malformed: z.int(),
  results: resultsSchema.optional(),
});
export type ReplicaRecord = z.infer<typeof replicaRecordSchema>;

/** The totals of one life. Each is a record of its own, since a large graph's histograms would not fit in one. */
export const totalsRecordSchema = lifeSchema.extend({
  version,
  dataflow: z.string(),
  cpuMs: z.number(),
  ...readingsSchema.pick({ inputs: true, outputs: true, heldMs: true, droppedSpans: true }).shape,
});
export type TotalsRecord = z.infer<typeof totalsRecordSchema>;

export const dataflowRecordSchema = dataflowSummarySchema.extend({
  version,
  /** The graph is a blob, since it may be larger than a record can be. */
  graph: digestSchema,
  code: codeSchema,
  /** `asked` is false when the coordinator itself winds the dataflow down. */
  stop: z.object({ graceMs: z.number(), asked: z.boolean() }).nullable(),
  replicas: z.array(replicaRecordSchema),
  /** By `streamKey`. Stored with each change of state; between those, daemons report them again. */
  streams: z.record(z.string(), countsSchema),
});
export type DataflowRecord = z.infer<typeof dataflowRecordSchema>;
