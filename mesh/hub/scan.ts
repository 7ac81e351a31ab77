/** Reads through a JetStream stream in order, a page at a time, however many messages it holds. */
import { AckPolicy, DeliverPolicy, type JsMsg, type NatsConnection, nanos } from "nats";
import { withNewConsumer } from "./new-consumer.ts";

const PAGE_MESSAGES = 5000;
/** The least time that the client lets a page take. */
const PAGE_MS = 1000;
/** How many pages in a row may come empty while more is expected. */
const MAX_EMPTY_PAGES = 5;
/** The server removes the consumer of a scan that has been cut off. */
const ABANDONED_MS = 30_000;

export interface ScanOptions {
  filter?: string;
  /** The first sequence number that is wanted. */
  from?: number;
  /**
   * The number of a message that is known to be there. The scan then waits for it, even if its server is behind the
   * stream's leader.
   */
  through?: number;
  headersOnly?: boolean;
}

/** Yields what the stream holds now. It throws rather than skip a message that was lost on its way. */
export async function* scan(
  connection: NatsConnection,
  stream: string,
  { filter, from = 1, through, headersOnly }: ScanOptions = {},
): AsyncGenerator<JsMsg> {
  const { consumers } = await connection.jetstreamManager({ checkAPI: false });
  const configuration = {
    ack_policy: AckPolicy.None,
    deliver_policy: DeliverPolicy.StartSequence,
    opt_start_seq: from,
    filter_subject: filter,
    headers_only: headersOnly,
    inactive_threshold: nanos(ABANDONED_MS),
    mem_storage: true,
    num_replicas: 1,
  };
  const { name, num_pending } = await withNewConsumer(
    () => consumers.add(stream, { ...configuration }),
    (late) => consumers.delete(stream, late.name),
  );
  try {
    const consumer = await connection.jetstream().consumers.get(stream, name);
    let [delivered, pending, last, emptyPages] = [0, num_pending, 0, 0];
    const isDone = (): boolean =>
      through === undefined ? pending === 0 || delivered >= num_pending : last >= through;
    while (!isDone()) {
      // A page that asks for no more than there is does not wait.
      const page = await consumer.fetch({
        max_messages: Math.max(1, Math.min(pending, PAGE_MESSAGES)),
        expires: PAGE_MS,
      });
      emptyPages++;
      for await (const message of page) {
        if (message.info.deliverySequence !== ++delivered) throw new Error("a message was lost on its way");
        [pending, last, emptyPages] = [message.info.pending, message.seq, 0];
        yield message;
      }
      // What was pending may have been replaced or purged since.
      if (emptyPages > 0 && through === undefined) pending = (await consumer.info()).num_pending;
      if (emptyPages >= MAX_EMPTY_PAGES) throw new Error("the server has stopped sending");
    }
  } finally {
    void consumers.delete(stream, name).catch(() => {});
  }
}
