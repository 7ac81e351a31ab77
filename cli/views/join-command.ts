/** The one command that joins a machine. */
import { networkInterfaces } from "node:os";
import { z } from "zod";
import { Client } from "../../mesh/client/client.ts";
import { tlsIsOff } from "../../mesh/client/dial.ts";
import type { Access } from "../../mesh/client/discovery.ts";
import { addressesIn, formatAddress, isLoopback, parseAddress } from "../../mesh/system/address.ts";

export async function requestToken(client: Client, role: "join" | "viewer", renew = false): Promise<string> {
  return (await client.call("POST", "tokens", z.object({ token: z.string() }), { role, renew })).token;
}

/** The token itself is shown only on a terminal, so that it is in no log. */
export async function howToJoin(access: Access): Promise<string> {
  const token = process.stdout.isTTY
    ? await requestToken(new Client(access), "join").catch(() => {})
    : undefined;
  const source = token ? "" : ', with the TOKEN from "headrace token join"';
  return `To join a machine, run this on it${source}:\n  ${joinCommand(access.address, token ?? "TOKEN")}`;
}

/** Loopback would mean nothing on another machine, so this host's own address stands in for it. */
export function joinCommand(addresses: string, token: string): string {
  const outward = Object.values(networkInterfaces())
    .flat()
    .find((own) => own && !own.internal && own.family === "IPv4")?.address;
  const shown = addressesIn(addresses)
    .map(parseAddress)
    .map(({ host, port }) => formatAddress({ host: isLoopback(host) ? (outward ?? host) : host, port }));
  const quoted = shown.join().includes("[") ? `'${shown.join()}'` : shown.join();
  return `${tlsIsOff() ? "HEADRACE_TLS=off " : ""}HEADRACE_TOKEN=${token} headrace daemon --coordinator ${quoted}`;
}
