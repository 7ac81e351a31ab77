/**
 * Tokens, and how one lets its holder recognise the coordinator with no certificate handed out beforehand.
 *
 * The coordinator proves that it knows the token, for the very certificate that it presents. A client checks that
 * proof before it sends the token, so a token pins the coordinator's certificate.
 */
import { createHash, createHmac, scrypt, timingSafeEqual } from "node:crypto";
import { promisify } from "node:util";

/** A token that a coordinator has issued is `hr1.SUBJECT.SECRET`. Any other was chosen by a person. */
const ISSUED = /^hr1\.([\w-]+)\.[0-9a-f]{48}$/;

/** Whom an issued token is for. This part is not secret. */
export function subjectOf(token: string): string | undefined {
  return ISSUED.exec(token)?.[1];
}

export function derive(secret: string, ...purpose: (string | number)[]): string {
  return createHmac("sha256", secret).update(JSON.stringify(purpose)).digest("hex").slice(0, 48);
}

/** Anybody may ask for a proof, so for a user-chosen token the proof is made slow, to hinder guessing. */
export async function proofOf(token: string, fingerprint: string): Promise<string> {
  if (subjectOf(token)) return derive(token, "proof", fingerprint);
  return ((await promisify(scrypt)(token, `headrace ${fingerprint}`, 24)) as Buffer).toString("hex");
}

export function digestOf(text: string): string {
  return createHash("sha256").update(text).digest("hex");
}

/** Compares in constant time. */
export function sameSecret(a: string, b: string): boolean {
  return timingSafeEqual(Buffer.from(digestOf(a)), Buffer.from(digestOf(b)));
}
