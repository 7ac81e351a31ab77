/**
 * What the coordinator needs of a hub, and how an existing NATS cluster provides it. `embedded.ts` has the built-in
 * one.
 */
import { HeadraceError } from "../../graph/errors.ts";
import type { User } from "../../mesh/nats/permissions.ts";
import type { JoinResponse, NatsSecurity } from "../../mesh/protocol/machine.ts";

export interface HubProvider {
  /** The URLs by which the coordinator itself connects. */
  ownUrls: string[];
  /** The authority of the hub's certificate, unless the system trusts it already. */
  authority?: string;
  /** The credentials and certificates for an existing cluster. */
  security?: NatsSecurity;
  /** Whether other coordinators may use this hub too. */
  shared: boolean;
  /** Lets in these machines, and no others. */
  admit(machines: User[]): Promise<void>;
  /** Extends the hub's certificate to an address that a machine has dialled. */
  cover(address: string): Promise<void>;
  accessFor(
    machine: User,
  ): Pick<JoinResponse, "hubUrls" | "leafUrls" | "hubAuthority" | "hubSecurity" | "inbox">;
  /** What is known of why its storage fails, as sentences to append. */
  diagnose(): string;
  /** Whether the hub's disk is known to be full. */
  isFull(): boolean;
  /** Tries to bring the hub's storage back. It is called for as long as writes fail. */
  recover(): void;
  close(): Promise<void>;
}

/** The operator manages that cluster's users, so every machine gets the credentials that the coordinator has. */
export function existingHub(urls: string, leafUrls = "", security?: NatsSecurity): HubProvider {
  const list = (text: string): string[] =>
    text
      .split(",")
      .map((url) => url.trim())
      .filter(Boolean);
  // Normalised URLs are ASCII with no quotes, and so are safe in a server's configuration.
  const leaves = list(leafUrls).map((url) => URL.parse(url)?.href);
  if (leaves.some((url) => !url?.includes("://") || /["\\]/.test(url))) {
    throw new HeadraceError("invalid", "A leaf address is written nats://USER:PASSWORD@HOST:PORT.");
  }
  return {
    ownUrls: list(urls),
    security,
    shared: true,
    admit: async () => {},
    cover: async () => {},
    accessFor: () => ({ hubUrls: list(urls), leafUrls: leaves as string[], hubSecurity: security }),
    diagnose: () => "",
    isFull: () => false,
    recover: () => {},
    close: async () => {},
  };
}
