/** Every NATS subject that Headrace uses. Names chosen by users pass through `token` first. */

/** Any text as one subject token or KV key: each byte outside `A-Za-z0-9_-` becomes `=` and two hex digits. */
export function token(name: string): string {
  return name.replace(/[^\w-]+/g, (run) =>
    Buffer.from(run).toString("hex").toUpperCase().replace(/../g, "=$&"),
  );
}

/** An edge is named by its input, since an input has one source. */
export function edgeKey(node: string, input: string): string {
  return `${token(node)}.${token(input)}`;
}

/** One replica's end of an edge. */
export function readerKey(node: string, input: string, replica: number): string {
  return `${edgeKey(node, input)}.${replica}`;
}

/** The stream from one life of one replica of the producer, to one reader. Counts are kept for each. */
export function streamKey(reader: string, replica: number, epoch: number): string {
  return `${reader}.${replica}.${epoch}`;
}

export function parseStreamKey(key: string): {
  edge: string;
  reader: number;
  replica: number;
  epoch: number;
} {
  const [node, input, reader, replica, epoch] = key.split(".");
  return { edge: `${node}.${input}`, reader: Number(reader), replica: Number(replica), epoch: Number(epoch) };
}

export const subjects = {
  output: (dataflow: string, node: string, output: string): string =>
    `hr.flow.${dataflow}.out.${token(node)}.${token(output)}`,
  /** The same messages, for one reader that is out of step with the others. */
  direct: (output: string, reader: string): string => `${output}.${reader}`,
  probe: (dataflow: string, reader: string): string => `hr.flow.${dataflow}.probe.${reader}`,
  ack: (dataflow: string, reader: string, replica: number): string =>
    `hr.flow.${dataflow}.ack.${reader}.${replica}`,
  /** All that nodes may use. */
  flows: "hr.flow.>",

  coordinator: (call: string): string => `hr.coordinator.${call}`,
  daemon: (session: string, call: string): string => `hr.daemon.${token(session)}.${call}`,
};
