/** What the coordinator needs of its hub, and the existing NATS cluster that may stand in for its own. */
import { HeadraceError } from "../graph/errors.ts";
import type { NatsSecurity, Welcome } from "../mesh/control/machine.ts";
import type { User } from "../mesh/nats/permissions.ts";

export interface HubSite {
  /** As the coordinator itself reaches it. */
  ownUrls: string[];
  /** Of its certificate, unless the system knows that. */
  authority?: string;
  /** For an existing cluster. */
  security?: NatsSecurity;
  /** Other coordinators may use it too. */
  shared: boolean;
  /** Lets in these machines, and no others. */
  admit(machines: User[]): Promise<void>;
  /** Makes its certificate hold for an address that a machine has dialled. */
  cover(address: string): Promise<void>;
  accessFor(machine: User): Pick<Welcome, "hubUrls" | "leafUrls" | "hubAuthority" | "hubSecurity" | "inbox">;
  /** What is known of why its storage fails, as sentences to append. */
  diagnose(): string;
  /** Its disk is known to be full. */
  isFull(): boolean;
  /** Called while its storage fails. */
  recover(): void;
  close(): Promise<void>;
}

/** Its users are its operator's business, so every machine gets the credentials that the coordinator has. */
export function existingHub(urls: string, leafUrls = "", security?: NatsSecurity): HubSite {
  const list = (text: string): string[] =>
    text
      .split(",")
      .map((url) => url.trim())
      .filter(Boolean);
  // In their normal form they are ASCII with no quotes, and so are safe in a server's configuration.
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
