/** The baseline: the bare `nats` client, with a trace header on each message. The first argument is its role. */
import { connect, headers } from "nats";
import { MESSAGES, PAYLOAD, rateMeter, reportLatency } from "../measure.ts";

const client = await connect({ servers: process.env.BENCH_SERVER, token: process.env.BENCH_TOKEN });

function publish(subject: string, payload: Uint8Array): void {
  const traced = headers();
  traced.set("traceparent", `00-${"1".repeat(32)}-${"2".repeat(16)}-00`);
  client.publish(subject, payload, { headers: traced });
}

async function listen(subject: string, handle: (payload: Uint8Array) => void): Promise<void> {
  client.subscribe(subject, {
    callback: (_, message) => message.headers?.get("traceparent") && handle(message.data),
  });
  await client.flush();
  console.log("ready");
}

const roles: Record<string, () => Promise<void>> = {
  echo: () => listen("ping", (payload) => publish("echo", payload)),
  async ping() {
    let arrived = (): void => {};
    await listen("echo", () => arrived());
    await reportLatency(
      () =>
        new Promise<void>((resolve) => {
          arrived = resolve;
          publish("ping", PAYLOAD);
        }),
    );
  },
  drain: () => listen("flood", rateMeter(MESSAGES)),
  async store() {
    await (await client.jetstreamManager()).streams.add({ name: "bench", subjects: ["stored"] });
    console.log("ready");
  },
  /** With 1,000 acknowledgements outstanding. */
  async persist() {
    const [stream, stored] = [client.jetstream(), rateMeter(MESSAGES)];
    const publishInTurn = async (): Promise<void> => {
      for (let count = 0; count < MESSAGES / 1000; count++)
        await stream.publish("stored", PAYLOAD).then(stored);
    };
    await Promise.all(Array.from({ length: 1000 }, publishInTurn));
  },
  async flood() {
    for (let count = 1; count <= MESSAGES; count++) {
      publish("flood", PAYLOAD);
      if (count % 1000 === 0) await client.flush();
    }
  },
};
await roles[process.argv[2] ?? ""]?.();
