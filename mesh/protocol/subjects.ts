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

/**
 * Names the stream that one replica of the producer sends to one reader, from the epoch `lineage` on. Counts are
 * kept for each.
 */
export function streamKey(reader: string, replica: number, lineage: number, generation = 0): string {
  return `${reader}.${replica}.${lineage}${generation ? `.${generation}` : ""}`;
}

export function parseStreamKey(key: string): {
  edge: string;
  reader: number;
  replica: number;
  lineage: number;
  generation: number;
} {
  const [node, input, ...numbers] = key.split(".");
  const [reader = 0, replica = 0, lineage = 0, generation = 0] = numbers.map(Number);
  return { edge: `${node}.${input}`, reader, replica, lineage, generation };
}

export const subjects = {
  output: (dataflow: string, node: string, output: string): string =>
    `hr.flow.${dataflow}.out.${token(node)}.${token(output)}`,
  /** Matches the subject of every output. */
  outputs: "hr.flow.*.out.*.*",
  /** The same messages, for one reader that is out of step with the others. */
  direct: (output: string, reader: string, generation = 0): string =>
    `${output}.${reader}${generation ? `.${generation}` : ""}`,
  /** The same messages, for the readers on one machine, when those are in step with each other alone. */
  onMachine: (output: string, machine: string): string => `${output}.on.${machine}`,
  probe: (dataflow: string, reader: string): string => `hr.flow.${dataflow}.probe.${reader}`,
  ack: (dataflow: string, reader: string, replica: number): string =>
    `hr.flow.${dataflow}.ack.${reader}.${replica}`,
  /** Every process of a dataflow hears here of the traces that are to be kept. */
  keepTrace: (dataflow: string): string => `hr.flow.${dataflow}.keep-trace`,
  /** The daemons that run a node hear here how far its traced messages have got. */
  traceProgress: (dataflow: string, node: string): string =>
    `hr.flow.${dataflow}.trace-progress.${token(node)}`,
  /** Machines ping each other here, on the path that edges take. No dataflow has this id. */
  ping: (session: string): string => `hr.flow.doctor.${session}`,
  /** All that the nodes of one dataflow, or of any, may use. */
  flows: (dataflow?: string): string => (dataflow ? `hr.flow.${dataflow}.>` : "hr.flow.>"),

  /** The commits of one replica, from the epoch in which its ledger began. */
  ledger: (dataflow: string, node: string, replica: number, since: number): string =>
    `hr.ledger.${dataflow}.${token(node)}.${replica}.${since}`,
  ledgers: (dataflow = "*"): string => `hr.ledger.${dataflow}.>`,

  /** The hub repeats each write to the shared store here, without its value, once it is stored. */
  storeChanged: "headrace.store-changed",

  daemons: "hr.daemon.>",
  coordinator: (call: string): string => `hr.coordinator.${call}`,
  daemon: (session: string, call: string): string => `hr.daemon.${token(session)}.${call}`,
};
