/** What the coordinator presents on its own ports: the user's certificate, or one from an authority of its own. */
import { createPrivateKey, X509Certificate } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { ownAddresses } from "../../mesh/system/address.ts";
import { certify, type Identity, newAuthority, newKey } from "./authority.ts";

export interface Certificates {
  /** The certificate of the HTTP API. */
  api: Identity;
  /** Signs the hub's certificate. */
  authority: Identity;
  /** Whether the user supplied the authority. If so, it signs the machines' certificates too. */
  usersOwn: boolean;
  /** The names and addresses of this host. */
  hosts: string[];
}

export interface TlsFiles {
  certificate: string;
  key: string;
}

export async function loadCertificates(
  folder: string,
  named: string[],
  files: TlsFiles | undefined,
): Promise<Certificates> {
  const hosts = [...named, "localhost", hostname(), ...ownAddresses()].filter((host) =>
    /^[\w.:-]+$/.test(host),
  );
  const given = files && readIdentity(files);
  const usersOwn = given !== undefined && new X509Certificate(given.certificate).ca;
  const authority = given && usersOwn ? given : await ownAuthority(folder);
  const key = newKey();
  const api = given && !usersOwn ? given : { key, certificate: await certify(authority, key, hosts) };
  return { api, authority, usersOwn, hosts };
}

/**
 * The authority is kept on disk, so that a browser or Prometheus that was given `authority.pem` goes on trusting it.
 */
async function ownAuthority(folder: string): Promise<Identity> {
  const files = { certificate: join(folder, "authority.pem"), key: join(folder, "authority.key") };
  if (existsSync(files.certificate)) return readIdentity(files);
  const authority = await newAuthority("Headrace");
  writeFileSync(files.key, authority.key, { mode: 0o600, flush: true });
  writeFileSync(files.certificate, authority.certificate, { flush: true });
  return authority;
}

function readIdentity(files: TlsFiles): Identity {
  try {
    const identity = {
      certificate: readFileSync(files.certificate, "utf8"),
      key: readFileSync(files.key, "utf8"),
    };
    if (new X509Certificate(identity.certificate).checkPrivateKey(createPrivateKey(identity.key)))
      return identity;
    throw new Error("the key is not that certificate's");
  } catch (error) {
    throw new HeadraceError(
      "invalid",
      `Cannot use ${files.certificate} with ${files.key}: ${messageOf(error)}. Both must be PEM files.`,
    );
  }
}
