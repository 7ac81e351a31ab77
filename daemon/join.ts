/** A daemon's first step, and its step after every break: asking the coordinator where the hub is. */
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { HeadraceError, messageOf } from "../graph/errors.ts";
import { Client } from "../mesh/control/client.ts";
import type { Access } from "../mesh/control/discovery.ts";
import { PROTOCOL, SAME_HOST, type Welcome, welcomeSchema } from "../mesh/control/machine.ts";
import { Hub } from "../mesh/nats/hub.ts";
import { packageVersion } from "../mesh/package.ts";

const RETRY_MS = 250;

export interface Membership extends Welcome {
  hub: Hub;
  /** This machine's address on the network that leads to the coordinator. */
  localHost: string;
}

/** Waits for a coordinator that cannot be reached. Any other refusal is final. */
export async function join(
  access: () => Access,
  log: (line: string) => void,
  signal: AbortSignal,
): Promise<Membership> {
  let lastComplaint = "";
  for (;;) {
    try {
      return await tryToJoin(access());
    } catch (error) {
      if (!(error instanceof HeadraceError) || error.code !== "unreachable") throw error;
      if (error.message !== lastComplaint) log(`${error.message} Waiting for it.`);
      lastComplaint = error.message;
    }
    await sleep(RETRY_MS, undefined, { signal });
  }
}

async function tryToJoin(access: Access): Promise<Membership> {
  const response = await new Client(access).open("POST", "join", {
    protocol: PROTOCOL,
    version: packageVersion(),
  });
  const { remoteAddress, localAddress } = response.socket;
  const body = await json(response).catch((error) => {
    throw new HeadraceError(
      "unreachable",
      `The coordinator at ${access.address} broke off: ${messageOf(error)}.`,
    );
  });
  if (!remoteAddress || !localAddress) throw new HeadraceError("unreachable", "The coordinator broke off.");
  const welcome = welcomeSchema.parse(body);
  const host = remoteAddress.includes(":") ? `[${remoteAddress}]` : remoteAddress;
  const located = (urls: string[]): string[] => urls.map((url) => url.replace(`@${SAME_HOST}:`, `@${host}:`));
  const hubUrls = located(welcome.hubUrls);
  const hub = await Hub.connect(hubUrls, { reconnect: false });
  return { ...welcome, hubUrls, leafUrls: located(welcome.leafUrls), hub, localHost: localAddress };
}
