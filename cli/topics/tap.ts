/** Opens a tap that survives a restart of the coordinator. */
import type { Client } from "../../mesh/client/client.ts";
import { TapReader } from "../../mesh/client/tap-reader.ts";
import type { Topic } from "../../mesh/protocol/inspect/topics.ts";
import { retryDuringOutage } from "../terminal/outage.ts";

export function openTap(client: Client, dataflow: string, topic: Topic): TapReader {
  return new TapReader(
    {
      tap: (request) => retryDuringOutage(() => client.tap(dataflow, request)),
      untap: (request) => client.untap(dataflow, request),
    },
    topic,
  );
}
