/** A finished span, as a node hands it to its daemon. Times are cluster time. */
import { z } from "zod";

const traceId = z.string().regex(/^[0-9a-f]{32}$/);
const spanId = z.string().regex(/^[0-9a-f]{16}$/);
const scalar = z.union([z.string(), z.number(), z.boolean()]);
const attributes = z.record(z.string(), z.union([scalar, z.array(scalar)]));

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
});
export type Span = z.infer<typeof spanSchema>;

/** The replica that spans come from. It becomes their OpenTelemetry resource. */
export interface SpanSource {
  dataflow: string;
  node: string;
  replica: number;
  machine: string;
  /** The service's name, if the node's `env` gives one in place of its id. */
  service?: string;
}
