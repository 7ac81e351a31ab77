/** What a node's process measures of itself. The schema is apart, so that a node does not have to load zod. */
import type { Readings } from "./readings-schema.ts";

export type { Band, BatchCounts, Exemplar, PathReading, Readings } from "./readings-schema.ts";

export function emptyReadings(): Readings {
  const outputs = Object.create(null);
  return { at: 0, streams: {}, silentMs: {}, heldMs: {}, outputs, inputs: {}, malformed: 0, droppedSpans: 0 };
}
