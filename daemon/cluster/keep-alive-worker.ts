/** The thread that sends a daemon's keep-alives, answers other machines' pings, and pings those that seem lost. */
import { setTimeout as sleep } from "node:timers/promises";
import { parentPort, workerData } from "node:worker_threads";
import { Hub } from "../../mesh/hub/hub.ts";
import { Link } from "../../mesh/nats/link.ts";
import { Pinger } from "../../mesh/nats/ping.ts";
import { coordinatorCalls, daemonCalls, HEARTBEAT_MS } from "../../mesh/protocol/machine.ts";
import { subjects } from "../../mesh/protocol/subjects.ts";
import type { HubAccess, KeepAliveSetup } from "./keep-alive.ts";

const { machine, session, link } = workerData as KeepAliveSetup;
const { keepAlive } = coordinatorCalls;
const { ping } = daemonCalls;

let given: HubAccess | undefined;
parentPort?.on("message", (access: HubAccess) => {
  given = access;
});

const pinger = new Pinger(session, await Link.open(link));
for (; ; await sleep(HEARTBEAT_MS)) {
  const access = given;
  const hub = access && (await Hub.connect(access.urls, access.options).catch(() => undefined));
  if (!hub) continue;
  hub.serve(subjects.daemon(session, ping.name), ping, async ({ session: other, forMs }) => {
    return (await pinger.silentAmong([other], forMs)).size === 0;
  });
  // The daemon joins again whenever its heartbeats get no answer, as they do not while it is busy. That is no reason
  // to give up a connection that works.
  const isCurrent = (): boolean => JSON.stringify(given) === JSON.stringify(access);
  for (; hub.connected && isCurrent(); await sleep(HEARTBEAT_MS))
    hub.notify(subjects.coordinator(keepAlive.name), keepAlive, { machine, session });
  await hub.close();
}
