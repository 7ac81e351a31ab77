/** Finds the replicas of a dataflow that are being built or are loading, in what their daemons have reported. */
import { type DataflowStatus, hasEnded } from "../../mesh/protocol/api.ts";
import type { Dataflow } from "../model/dataflow.ts";

export function loadingOf({ record, reports }: Dataflow): NonNullable<DataflowStatus["loading"]> {
  if (hasEnded(record.state)) return [];
  const all = record.replicas.flatMap(({ node, replica, epoch, machine, state }) => {
    if (state !== "building" && state !== "starting") return [];
    const report = reports
      .get(machine)
      ?.find((one) => one.node === node && one.replica === replica && one.epoch === epoch);
    return report?.loading ? [{ node, replica, machine, ...report.loading }] : [];
  });
  // A replica that has connected is most likely waiting for one that has not, and would only distract from it.
  const unconnected = all.filter(({ phase }) => phase !== "connected");
  return unconnected.length > 0 ? unconnected : all;
}
