/** The flags that give a coordinator the credentials and certificates for an existing NATS cluster. */
import { readFileSync } from "node:fs";
import { createSecureContext } from "node:tls";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import type { NatsSecurity } from "../../mesh/protocol/machine.ts";
import { valued } from "./options.ts";

const option = (name: string, describe: string) => ({
  ...valued(`nats-${name}`, describe, String),
  defaultDescription: `$${variableOf(name)}`,
});

/** Each names a file. */
export const natsSecurityOptions = {
  "nats-creds": option("creds", "A .creds file for that cluster"),
  "nats-nkey": option("nkey", "A file with a user's NKey seed for that cluster"),
  "nats-ca": option("ca", "The authority of that cluster's certificates, in PEM"),
  "nats-cert": option("cert", "A client certificate for that cluster, in PEM"),
  "nats-key": option("key", "Its key"),
};

const SEED = /^\s*(SU[A-Z2-7]{56})\s*$/m;

/** Reads and checks the files. Undefined if none is named. */
export function readNatsSecurity(
  flags: Partial<Record<keyof typeof natsSecurityOptions, string>>,
): NatsSecurity | undefined {
  const read = (name: keyof NatsSecurity, pattern: RegExp, what: string): string | undefined => {
    const file = flags[`nats-${name}`] ?? process.env[variableOf(name)];
    if (!file) return undefined;
    const text = readText(name, file);
    if (!pattern.test(text))
      throw new HeadraceError("invalid", `--nats-${name}: ${file} does not hold ${what}.`);
    return text;
  };
  const security = {
    creds: read("creds", /BEGIN NATS USER JWT[\s\S]*BEGIN USER NKEY SEED/, "a user's JWT and seed"),
    nkey: read("nkey", SEED, "a user's NKey seed, which begins with SU")?.match(SEED)?.[1],
    ca: read("ca", /BEGIN CERTIFICATE/, "a certificate in PEM"),
    cert: read("cert", /BEGIN CERTIFICATE/, "a certificate in PEM"),
    key: read("key", /PRIVATE KEY/, "a private key in PEM"),
  };
  const { creds, nkey, cert, key } = security;
  if (creds && nkey) throw new HeadraceError("invalid", "Give --nats-creds or --nats-nkey, not both.");
  if (!cert !== !key) throw new HeadraceError("invalid", "--nats-cert and --nats-key go together.");
  try {
    createSecureContext({ cert, key });
  } catch (error) {
    throw new HeadraceError(
      "invalid",
      `--nats-cert and --nats-key cannot be used together: ${messageOf(error)}.`,
    );
  }
  return Object.values(security).some(Boolean) ? security : undefined;
}

function readText(name: string, file: string): string {
  try {
    return readFileSync(file, "utf8")
      .replace(/^\uFEFF/, "")
      .replaceAll("\r\n", "\n");
  } catch (error) {
    throw new HeadraceError("invalid", `--nats-${name}: ${messageOf(error)}.`);
  }
}

function variableOf(name: string): string {
  return `HEADRACE_NATS_${name.toUpperCase()}`;
}
