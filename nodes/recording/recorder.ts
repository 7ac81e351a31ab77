/** The node that `record` adds to a dataflow. It takes the next message only once it has written the last. */
import { HeadraceError } from "../../graph/errors.ts";
import { Arrival } from "../../node-api/runtime/inputs/events.ts";
import { Node } from "../../node-api/typescript/node.ts";
import { RecordingWriter } from "./writer.ts";

export type RecorderParams = {
  folder: string;
  /** The `NODE/OUTPUT` that each input reads. */
  sources: [input: string, output: string][];
};

const node = await Node.init();
const { folder, sources } = node.params as RecorderParams;
const outputs = new Map(sources);

try {
  const writer = new RecordingWriter(folder);
  for await (const event of node) {
    if (event.type === "error") node.log.warn(event.error.message);
    if (!(event instanceof Arrival && event.delivery)) continue;
    const { origin, message } = event.delivery;
    const { replica, epoch } = origin;
    const output = outputs.get(event.id) as string;
    writer.write({ output, replica, epoch, seq: message.seq, ...message.envelope, body: message.body });
  }
  writer.close();
} catch (error) {
  if (!(error instanceof HeadraceError)) throw error;
  console.error(error.message);
  process.exit(1);
}
