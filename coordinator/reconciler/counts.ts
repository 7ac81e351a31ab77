/**
 * Merges the message counts of a dataflow's streams. They change all the time, so a new count alone causes no write.
 */

import { type Counts, mergeCounts } from "../../mesh/edge/protocol.ts";
import { hasEnded } from "../../mesh/protocol/api.ts";
import type { ReplicaReport } from "../../mesh/protocol/machine.ts";
import { parseStreamKey, streamKey } from "../../mesh/protocol/subjects.ts";
import type { Dataflow } from "../model/dataflow.ts";
import { type DataflowRecord, lineageOf } from "../model/records.ts";

/** The streams of older attempts are added into one, so that a crash loop does not grow the record. */
const RECENT_ATTEMPTS = 16;

export function countsAfter(
  { record, edges }: Dataflow,
  reports: ReplicaReport[],
): DataflowRecord["streams"] {
  const replicas = new Map(record.replicas.map((replica) => [`${replica.replica}/${replica.node}`, replica]));
  const streams = new Map(Object.entries(record.streams));
  const ageOf = (key: string): number => {
    const { edge, replica, lineage } = parseStreamKey(key);
    const producer = replicas.get(`${replica}/${edges.get(edge)?.from.node}`);
    return producer && lineage > 0 ? lineageOf(producer) - lineage : 0;
  };
  for (const { readings } of reports) {
    for (const [key, counts] of Object.entries(readings.streams)) {
      if (ageOf(key) <= RECENT_ATTEMPTS) streams.set(key, mergeCounts(streams.get(key), counts));
    }
  }

  for (const [key, counts] of streams) {
    const age = ageOf(key);
    if (age <= 0) continue;
    const { edge, reader, replica } = parseStreamKey(key);
    // If the consumer never saw the stream of an attempt that has died, it cannot have received the rest of it.
    const consumer = replicas.get(`${reader}/${edges.get(edge)?.to.node}`);
    const report = reports.find(
      (one) => one.node === consumer?.node && one.replica === reader && one.epoch === consumer.epoch,
    );
    if (
      report?.readings.inputs[`${edge}.${reader}`] &&
      !report.readings.streams[key] &&
      !hasEnded(report.state)
    ) {
      streams.set(key, { ...counts, settled: counts.sent });
    }
    if (age <= RECENT_ATTEMPTS) continue;
    const total = streamKey(`${edge}.${reader}`, replica, 0);
    streams.set(total, added(streams.get(total), counts));
    streams.delete(key);
  }
  return Object.fromEntries(streams);
}

function added(total: Counts | undefined, { sent, delivered, records = 0 }: Counts): Counts {
  const all = (total?.sent ?? 0) + sent;
  return {
    sent: all,
    settled: all,
    delivered: (total?.delivered ?? 0) + delivered,
    records: (total?.records ?? 0) + records,
  };
}
