/** Moleculer on the workload, over NATS: with its binary serializer, and no logging, metrics, tracing or validation. */
import { setTimeout as sleep } from "node:timers/promises";
import Moleculer from "moleculer";
import type { NatsConnection } from "nats";
import { FLOOD, follower, lead, mailbox, type Receipt } from "./workload.ts";

const { BENCH_SERVER: servers, BENCH_TOKEN: token, BENCH_RECORDS: records } = process.env;
const broker = new Moleculer.ServiceBroker({
  nodeID: String(process.pid),
  transporter: { type: "NATS", options: { servers, token } },
  serializer: "CBOR",
  logger: false,
  validator: false,
});
const on = <Params>(event: string, handle: (params: Params) => void): unknown =>
  broker.createService({
    name: `${event}-${process.pid}`,
    events: { [event]: (ctx: Moleculer.Context<Params>) => handle(ctx.params) },
  });

if (process.argv[2] === "lead") {
  const { post, receipt } = mailbox();
  on("receipt", post);
  await broker.start();
  // A broker announces its services a second after its start.
  await sleep(2000);
  const { client } = (broker.transit as unknown as { tx: { client: NatsConnection } }).tx;
  let id = 0;
  const record = (): object => ({ id: ++id, origin: "SFO", delay: id / 7, late: id % 3 === 0 });
  await lead({
    send: (payload) => void broker.emit("workload", records && payload[0] === FLOOD ? record() : payload),
    receipt,
    drain: () => new Promise(setImmediate).then(() => client.flush()),
  });
} else {
  const follow = follower();
  on("workload", (payload: Uint8Array) => {
    const receipt: Receipt | undefined = follow(payload[0] ?? FLOOD);
    if (receipt) void broker.emit("receipt", receipt);
  });
  await broker.start();
  console.log("ready");
}
