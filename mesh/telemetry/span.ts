/** A finished span, as a node hands it to its daemon. Times are cluster time. */
import { z } from "zod";

const traceId = z.string().regex(/^[0-9a-f]{32}$/);
const spanId = z.string().regex(/^[0-9a-f]{16}$/);
const scalar = z.union([z.string(), z.number(), z.boolean()]);
const attributes = z.record(z.string(), z.union([scalar, z.array(scalar)]));

/** What the daemon needs to tell when all that is below a span has ended. It is not exported. */
const assemblySchema = z.object({
  /** How many `awaited` children it has. */
  awaits: z.int().nonnegative(),
  awaited: z.boolean(),
  /** The node that holds its parent, if that is the send of a message. */
  sender: z.string().optional(),
  /** That message is the reply to a query. */
  reply: z.boolean().optional(),
  /** Its node has crashed in it, so its message may be delivered again. */
  crashed: z.boolean().optional(),
});

export const spanSchema = z.object({
  traceId,
  spanId,
  traceState: z.string().optional(),
  parentId: spanId.optional(),
  /** Its parent is outside Headrace, so it is the first span of the trace that a daemon has. */
  remoteParent: z.boolean().optional(),
  /** The library that made it, unless that was Headrace. */
  scope: z
    .object({ name: z.string(), version: z.string().optional(), schemaUrl: z.string().optional() })
    .optional(),
  name: z.string(),
  kind: z.enum(["internal", "server", "client", "producer", "consumer"]),
  start: z.number(),
  end: z.number(),
  attributes,
  links: z
    .array(
      z.object({ traceId, spanId, traceState: z.string().optional(), attributes: attributes.optional() }),
    )
    .optional(),
  events: z.array(z.object({ name: z.string(), time: z.number(), attributes })).optional(),
  /** Present if the work failed. */
  error: z.string().optional(),
  /** Its author has set the status OK. */
  ok: z.boolean().optional(),
  /** An author's own span has none. */
  assembly: assemblySchema.optional(),
});
export type Span = z.infer<typeof spanSchema>;

const subject = z.string();
const edgeEnds = z.object({
  from: z.object({ node: z.string(), output: z.string() }),
  to: z.object({ node: z.string(), input: z.string() }),
});

/** The entries of a `TimingRing`, as a node that is ending hands them to its daemon. */
export const ringSnapshotSchema = z.object({
  salt: z.string(),
  keys: z.array(z.int()).max(2 ** 15),
  /** Doubles, in base64. */
  values: z.string().max(2 ** 21),
  ports: z.array(
    z.union([
      z.string(),
      z.object({ name: z.string(), subject }),
      z.object({ subject, spec: edgeEnds, replies: z.boolean().optional() }),
    ]),
  ),
  portOfEntry: z.array(z.int()),
});
export type RingSnapshot = z.infer<typeof ringSnapshotSchema>;

/** The replica that spans come from. It becomes their OpenTelemetry resource. */
export interface SpanSource {
  dataflow: string;
  node: string;
  replica: number;
  machine: string;
  /** The service's name, if the node's `env` gives one in place of its id. */
  service?: string;
}
