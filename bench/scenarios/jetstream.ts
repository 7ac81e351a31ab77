/** The baseline for durable edges: the bare `nats` client, publishing with 1,000 acknowledgements outstanding. */
import { connect } from "nats";
import { MESSAGES, PAYLOAD, rateMeter } from "../harness/measure.ts";

const OUTSTANDING = 1000;

const client = await connect({ servers: process.env.BENCH_SERVER, token: process.env.BENCH_TOKEN });
await (await client.jetstreamManager()).streams.add({ name: "bench", subjects: ["stored"] });
const [stream, stored] = [client.jetstream(), rateMeter(MESSAGES)];
const publishInTurn = async (): Promise<void> => {
  for (let count = 0; count < MESSAGES / OUTSTANDING; count++)
    await stream.publish("stored", PAYLOAD).then(stored);
};
await Promise.all(Array.from({ length: OUTSTANDING }, publishInTurn));
await client.close();
