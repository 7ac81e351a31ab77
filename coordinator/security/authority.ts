/** Makes the certificates for the cluster's own links, so that the user need not. */
import {
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  type KeyObject,
  randomBytes,
  webcrypto,
} from "node:crypto";
import { isIP } from "node:net";
import { HeadraceError } from "../../graph/errors.ts";

/** A certificate and its private key, both in PEM. */
export interface Identity {
  certificate: string;
  key: string;
}

const DAY_MS = 86_400_000;
const CURVES = new Map([
  ["prime256v1", "P-256"],
  ["secp384r1", "P-384"],
]);

/** The library is slow to load, and only a coordinator that listens beyond loopback needs it. */
const library = (): Promise<typeof import("@peculiar/x509")> => import("@peculiar/x509");

export function newKey(): string {
  return generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey.export({
    type: "pkcs8",
    format: "pem",
  }) as string;
}

export async function newAuthority(name: string): Promise<Identity> {
  const { BasicConstraintsExtension, KeyUsageFlags, KeyUsagesExtension } = await library();
  const key = newKey();
  const subject = `CN=${name} ${randomBytes(4).toString("hex")}`;
  const extensions = [
    new BasicConstraintsExtension(true, 0, true),
    new KeyUsagesExtension(KeyUsageFlags.keyCertSign, true),
  ];
  return {
    key,
    certificate: await sign(
      { subject, issuer: subject, extensions, days: 36_500 },
      createPublicKey(key),
      key,
    ),
  };
}

/**
 * Issues a certificate for these host names and addresses, valid for a server and a client. The authority's own
 * follows it.
 */
export async function certify(authority: Identity, publicKey: string, hosts: string[]): Promise<string> {
  const { ExtendedKeyUsage, ExtendedKeyUsageExtension, SubjectAlternativeNameExtension, X509Certificate } =
    await library();
  const names = [...new Set(hosts)].map((value) => ({
    type: isIP(value) ? ("ip" as const) : ("dns" as const),
    value,
  }));
  const extensions = [
    new SubjectAlternativeNameExtension(names),
    new ExtendedKeyUsageExtension([ExtendedKeyUsage.serverAuth, ExtendedKeyUsage.clientAuth]),
  ];
  const issuer = new X509Certificate(authority.certificate).subjectName;
  const fields = { subject: "CN=headrace", issuer, extensions, days: 3650 };
  return `${await sign(fields, createPublicKey(publicKey), authority.key)}\n${authority.certificate}`;
}

interface Fields {
  subject: string;
  issuer: string | import("@peculiar/x509").Name;
  extensions: import("@peculiar/x509").Extension[];
  days: number;
}

async function sign({ days, ...fields }: Fields, subjectKey: KeyObject, issuerKey: string): Promise<string> {
  const { X509CertificateGenerator } = await library();
  const signer = createPrivateKey(issuerKey);
  const algorithm = algorithmOf(signer);
  const signingKey = await webcrypto.subtle.importKey(
    "pkcs8",
    signer.export({ type: "pkcs8", format: "der" }),
    algorithm,
    false,
    ["sign"],
  );
  const certificate = await X509CertificateGenerator.create({
    ...fields,
    serialNumber: `01${randomBytes(15).toString("hex")}`,
    // A robot with no battery in its clock may believe that it is 1970.
    notBefore: new Date(0),
    notAfter: new Date(Date.now() + days * DAY_MS),
    publicKey: new Uint8Array(subjectKey.export({ type: "spki", format: "der" })),
    signingKey,
    signingAlgorithm: algorithm,
  });
  return certificate.toString("pem");
}

function algorithmOf({ asymmetricKeyType, asymmetricKeyDetails }: KeyObject): {
  name: string;
  hash: string;
  namedCurve?: string;
} {
  const namedCurve = CURVES.get(asymmetricKeyDetails?.namedCurve ?? "");
  if (asymmetricKeyType === "rsa") return { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" };
  if (namedCurve) return { name: "ECDSA", hash: "SHA-256", namedCurve };
  throw new HeadraceError("invalid", "An authority's key must be RSA, or on the curve P-256 or P-384.");
}
