/** What a plugin's hooks can do to the dataflow, by way of the coordinator's API. */

import { encode } from "../../mesh/arrow/encode.ts";
import { decodeMetadata, encodeMetadata } from "../../mesh/arrow/metadata.ts";
import { Payload } from "../../mesh/arrow/payload.ts";
import type { Client } from "../../mesh/client/client.ts";
import type { DataflowStatus } from "../../mesh/protocol/api.ts";
import type { Topic } from "../../mesh/protocol/inspect/topics.ts";
import { Mutex } from "../../mesh/system/mutex.ts";
import type { RunningDataflow } from "../../node-api/typescript/plugins/plugin.ts";
import { retryDuringOutage } from "../terminal/outage.ts";
import { chooseOutputs } from "../topics/choose.ts";
import { checkSize } from "../topics/compose.ts";
import { openTap } from "../topics/tap.ts";

/** `begun` resolves once the dataflow is no longer pending. */
export function handleOn(
  client: Client,
  { id, name }: DataflowStatus,
  begun: Promise<void>,
): RunningDataflow {
  let topics: Topic[] | undefined;
  const topicOf = async (output: string): Promise<Topic> => {
    topics ??= await retryDuringOutage(() => client.topics(id));
    return chooseOutputs(name, topics, [output])[0] as Topic;
  };
  const sending = new Mutex();

  return {
    id,
    name,
    status: () => retryDuringOutage(() => client.status(id)),

    async *tap(output) {
      const reader = openTap(client, id, await topicOf(output));
      try {
        while (!reader.ended) {
          for (const { body, metadata, replica, skipped } of await reader.read()) {
            yield {
              value: new Payload(new Uint8Array(body)).value,
              metadata: decodeMetadata(metadata),
              replica,
              skipped,
            };
          }
        }
      } finally {
        await reader.close();
      }
    },

    async send(output, value, metadata) {
      const bytes = encode(value);
      checkSize(bytes.length);
      const message = { body: Buffer.from(bytes).toString("base64"), metadata: encodeMetadata(metadata) };
      // One at a time, so that they arrive in order. None is repeated, since it might then arrive twice.
      await sending.run(async () => {
        await begun;
        const topic = await topicOf(output);
        await client.publish(id, { node: topic.node, output: topic.output, ...message });
      });
    },

    async stop({ graceMs } = {}) {
      await retryDuringOutage(() => client.stop(id, graceMs));
    },
  };
}
