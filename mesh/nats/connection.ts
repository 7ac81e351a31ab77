/** Connects to NATS servers from their URLs, with whatever credentials and certificates those ask for. */
import { isIP } from "node:net";
import querystring from "node:querystring";
import { checkServerIdentity, type PeerCertificate } from "node:tls";
import {
  type ConnectionOptions,
  connect,
  credsAuthenticator,
  type NatsConnection,
  nkeyAuthenticator,
  type TlsOptions,
} from "nats";
import { HeadraceError } from "../../graph/errors.ts";
import type { NatsSecurity } from "../protocol/machine.ts";

const DEFAULT_PORT = 4222;

/** `name` is what the servers' certificate is for, if that is not their hosts. */
export type Security = NatsSecurity & { name?: string };

/** Parses a server's address. It may hold a user and a password, or a token. */
export function parseNatsUrl(text: string): URL {
  const url = URL.parse(text.includes("://") ? text : `nats://${text}`);
  // The text is not repeated, since it may hold a password.
  if (!url?.hostname)
    throw new HeadraceError(
      "invalid",
      "A NATS address is written nats://USER:PASSWORD@HOST:PORT, or with tls://.",
    );
  return url;
}

/** One server that answers is enough. If any URL begins with `tls://`, or a certificate is given, all must speak TLS. */
export function connectTo(
  urls: URL[],
  security: Security,
  options: ConnectionOptions,
): Promise<NatsConnection> {
  const { creds, nkey, ca, cert } = security;
  const named = urls.find(({ username }) => username !== "");
  const [user, pass] = [named?.username, named?.password].map((part) => querystring.unescape(part ?? ""));
  const secure = urls.some(({ protocol }) => protocol === "tls:") || ca !== undefined || cert !== undefined;
  return connect({
    servers: urls.map(({ hostname, port }) => `${hostname}:${port || DEFAULT_PORT}`),
    // The system then resolves each name as it is dialled. The client's own resolver would ask DNS before /etc/hosts.
    resolve: false,
    ...(pass ? { user, pass } : { token: user || undefined }),
    ...(creds && { authenticator: credsAuthenticator(Buffer.from(creds)) }),
    ...(nkey && { authenticator: nkeyAuthenticator(Buffer.from(nkey)) }),
    ...(secure && { tls: tlsOptions(urls, security) }),
    ...options,
  });
}

/**
 * The client does not tell TLS which server it has dialled, so Node would check the certificate against "localhost".
 * A certificate counts if it is for any of the hosts that were given, which also covers servers that those announce.
 */
function tlsOptions(urls: URL[], { ca, cert, key, name }: Security): TlsOptions {
  const hosts = name ? [name] : [...new Set(urls.map(({ hostname }) => hostname.replace(/^\[|\]$/g, "")))];
  const [first = ""] = hosts;
  const identity = {
    servername: hosts.length === 1 && !isIP(first) ? first : "",
    checkServerIdentity(_: string, certificate: PeerCertificate): Error | undefined {
      const errors = hosts.map((host) => checkServerIdentity(host, certificate));
      return errors.includes(undefined) ? undefined : errors[0];
    },
  };
  return { ca, cert, key, ...identity };
}
