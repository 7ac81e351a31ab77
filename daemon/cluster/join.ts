/**
 * Joins the cluster: asks the coordinator for credentials, and connects to the hub. It is repeated after every
 * break.
 */

import { generateKeyPairSync } from "node:crypto";
import { lookup } from "node:dns/promises";
import { readFileSync, writeFileSync } from "node:fs";
import type { Socket } from "node:net";
import { join as joinPath } from "node:path";
import { json } from "node:stream/consumers";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { Client } from "../../mesh/client/client.ts";
import type { Access } from "../../mesh/client/discovery.ts";
import { Hub, type HubOptions } from "../../mesh/hub/hub.ts";
import { packageVersion } from "../../mesh/package.ts";
import {
  type JoinRequest,
  type JoinResponse,
  joinResponseSchema,
  PROTOCOL,
  SAME_HOST,
} from "../../mesh/protocol/machine.ts";
import { plainHost } from "../../mesh/system/address.ts";
import { retry } from "../../mesh/system/retry.ts";

const RETRY_MS = 250;

/** Where other machines reach this one, or that they cannot. */
export type Advertised = { host: string; port?: number } | "none";

export interface Membership extends JoinResponse {
  hub: Hub;
  hubOptions: HubOptions;
  /** Opens another connection to the hub. */
  connect(): Promise<Hub>;
  /** The address at which other machines reach this one. */
  host: string;
  /** The private key of the certificate in `routeTls`. It never leaves this machine. */
  key: string;
}

export interface JoinClientOptions {
  machine: string;
  advertise?: Advertised;
  access(ownToken: string | undefined): Access;
  log(line: string): void;
}

export class JoinClient {
  readonly #options: JoinClientOptions;
  /** Holds the machine's own token, which outlives the one that it first joined with. */
  readonly #file: string;
  readonly #keys = generateKeyPairSync("ec", {
    namedCurve: "P-256",
    publicKeyEncoding: { type: "spki", format: "pem" },
    privateKeyEncoding: { type: "pkcs8", format: "pem" },
  });
  #token: string | undefined;

  constructor(folder: string, options: JoinClientOptions) {
    this.#options = options;
    this.#file = joinPath(folder, "machine-token");
  }

  /** Waits for a coordinator that cannot be reached. Any other refusal is final. */
  async join(signal: AbortSignal): Promise<Membership> {
    let lastMessage = "";
    const onRetry = (error: unknown): void => {
      const message = messageOf(error);
      if (message !== lastMessage) this.#options.log(`${message} Waiting for it.`);
      lastMessage = message;
    };
    return retry(() => this.#withEitherToken(), { intervalMs: RETRY_MS, onRetry, signal });
  }

  /** A running daemon uses only its own token, so that a revoked one does not come back by itself. */
  async #withEitherToken(): Promise<Membership> {
    const own = this.#token ?? this.#savedToken();
    const access = this.#options.access(own);
    try {
      return await this.#ask({ ...access, token: own ?? access.token });
    } catch (error) {
      if (own === undefined || (error as HeadraceError).code !== "unauthorized") throw error;
      if (this.#token === undefined) return this.#ask(access);
      throw new HeadraceError(
        "unauthorized",
        `Machine "${this.#options.machine}" has been revoked, or the coordinator has lost its state.`,
      );
    }
  }

  #savedToken(): string | undefined {
    try {
      return readFileSync(this.#file, "utf8").trim() || undefined;
    } catch {
      return undefined;
    }
  }

  async #ask(access: Access): Promise<Membership> {
    const { machine, advertise } = this.#options;
    const named = typeof advertise === "object" ? await addressOf(advertise.host) : undefined;
    let request = {} as JoinRequest;
    const response = await new Client(access).open(
      "POST",
      "join",
      ({ localAddress = "", remoteAddress = "" }: Socket) => {
        const advertised = advertise === "none" ? "none" : named ? "given" : "detected";
        const places = {
          host: named ?? plainHost(localAddress),
          dialled: plainHost(remoteAddress),
          advertised,
        } as const;
        request = {
          protocol: PROTOCOL,
          version: packageVersion(),
          machine,
          publicKey: this.#keys.publicKey,
          ...places,
        };
        return request;
      },
    );
    const body = await json(response).catch((error) => {
      throw new HeadraceError(
        "unreachable",
        `The coordinator at ${access.address} broke off: ${messageOf(error)}.`,
      );
    });
    const welcome = joinResponseSchema.parse(body);
    if (welcome.token !== this.#savedToken())
      writeFileSync(this.#file, `${welcome.token}\n`, { mode: 0o600 });
    this.#token = welcome.token;

    const host = request.dialled.includes(":") ? `[${request.dialled}]` : request.dialled;
    const located = (urls: string[]): string[] =>
      urls.map((url) => url.replace(`@${SAME_HOST}:`, `@${host}:`));
    const [hubUrls, leafUrls] = [located(welcome.hubUrls), located(welcome.leafUrls)];
    const hubOptions = {
      reconnect: false,
      authority: welcome.hubAuthority,
      security: welcome.hubSecurity,
      inbox: welcome.inbox,
    };
    const connect = (): Promise<Hub> =>
      Hub.connect(hubUrls, hubOptions).catch((error) => {
        // A hub that has only just started does not know the machines yet. Joining again settles it.
        throw welcome.inbox && error.code === "unauthorized"
          ? new HeadraceError("unreachable", error.message)
          : error;
      });
    return {
      ...welcome,
      hubUrls,
      leafUrls,
      hubOptions,
      connect,
      hub: await connect(),
      host: request.host,
      key: this.#keys.privateKey,
    };
  }
}

async function addressOf(host: string): Promise<string> {
  const { address } = await lookup(host).catch((error) => {
    throw new HeadraceError("invalid", `--advertise: cannot resolve "${host}" (${error.code}).`);
  });
  return address;
}
