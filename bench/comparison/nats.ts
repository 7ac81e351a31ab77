/** The bare `nats` client on the workload, with a trace header on each message. */
import { setTimeout as sleep } from "node:timers/promises";
import { connect, headers } from "nats";
import { follower, lead, mailbox, packed, unpacked } from "./workload.ts";

const client = await connect({ servers: process.env.BENCH_SERVER, token: process.env.BENCH_TOKEN });

function publish(subject: string, payload: Uint8Array): void {
  const traced = headers();
  traced.set("traceparent", `00-${"1".repeat(32)}-${"2".repeat(16)}-00`);
  client.publish(subject, payload, { headers: traced });
}

function listen(subject: string, handle: (payload: Uint8Array) => void): void {
  client.subscribe(subject, {
    callback: (_, message) => message.headers?.get("traceparent") && handle(message.data),
  });
}

if (process.argv[2] === "lead") {
  const { post, receipt } = mailbox();
  listen("receipts", (payload) => post(unpacked(payload)));
  // Nothing tells a client when a subscription has crossed a route.
  await sleep(300);
  await lead({ send: (payload) => publish("workload", payload), receipt, drain: () => client.flush() });
} else {
  const follow = follower();
  listen("workload", (payload) => {
    const receipt = follow(payload[0]);
    if (receipt) publish("receipts", packed(receipt));
  });
  await client.flush();
  console.log("ready");
}
