/** `HOST:PORT` addresses, with IPv6 hosts in brackets. */
import { networkInterfaces } from "node:os";
import { HeadraceError } from "../../graph/errors.ts";

export interface Address {
  host: string;
  port: number;
}

export const DEFAULT_ADDRESS = "127.0.0.1:7420";

export function parseAddress(text: string): Address {
  const match = /^(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+)):(\d{1,5})$/.exec(text);
  const host = match?.[1] ?? match?.[2];
  const port = Number(match?.[3]);
  if (host === undefined || port > 65535) {
    throw new HeadraceError(
      "invalid",
      `"${text}" is not an address. Write HOST:PORT, as in ${DEFAULT_ADDRESS}.`,
    );
  }
  return { host, port };
}

/** Addresses separated by commas, each in its normal form. */
export function addressesIn(text: string): string[] {
  return text.split(",").map((part) => formatAddress(parseAddress(part.trim())));
}

export function formatAddress({ host, port }: Address): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

/** The host through which this machine reaches a server of its own that listens on `host`. */
export function dialable(host: string): string {
  if (host === "0.0.0.0") return "127.0.0.1";
  return host === "::" ? "::1" : host;
}

export function isLoopback(host: string): boolean {
  return host === "localhost" || host === "::1" || /^127\.\d+\.\d+\.\d+$/.test(host);
}

/** A socket's address, without the IPv6 form of an IPv4 address or the name of an interface. */
export function plainHost(address: string): string {
  return address.replace(/^::ffff:(?=.*\.)|%.*$/g, "");
}

export function ownAddresses(): string[] {
  return Object.values(networkInterfaces()).flatMap((list) => list?.map(({ address }) => address) ?? []);
}
