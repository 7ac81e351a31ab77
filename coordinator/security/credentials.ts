/**
 * Who may do what. The tokens and passwords that the coordinator issues are all derived from the cluster's one
 * secret and a serial number, so raising a serial number revokes one, and a standby knows them all.
 */

import type { User } from "../../mesh/nats/permissions.ts";
import type { Login } from "../../mesh/protocol/inspect/dashboard.ts";
import { derive, digestOf, proofOf, sameSecret, subjectOf } from "../../mesh/protocol/tokens.ts";
import type { ClusterRecord } from "../model/records.ts";

type Issued = { role: "viewer" | "join" } | { role: "machine"; machine: string };
/** Whom a token belongs to. A login token also has an expiry, in milliseconds since 1970. */
export type Holder = (Issued | { role: "admin" }) & { expiresAt?: number };

const LOGIN_MS = 12 * 3_600_000;
const LOGIN = /^login-(admin|viewer)-(\d{1,15})$/;

/** The tokens that a person has chosen. */
export interface Chosen {
  admin: string;
  join?: string;
}

const subjectText = (holder: Holder): string =>
  holder.role === "machine" ? `machine-${Buffer.from(holder.machine).toString("base64url")}` : holder.role;

function serialOf({ serials }: ClusterRecord, subject: string): number {
  return serials.find((entry) => entry.subject === subject)?.serial ?? 0;
}

function tokenOf(cluster: ClusterRecord, subject: string): string {
  return `hr1.${subject}.${derive(cluster.secret, "token", subject, serialOf(cluster, subject))}`;
}

export function issue(cluster: ClusterRecord, holder: Issued): string {
  return tokenOf(cluster, subjectText(holder));
}

/** Makes a login token. It is signed with the token that it stands for, so changing that one revokes it. */
function loginToken(
  cluster: ClusterRecord,
  chosen: Chosen,
  role: "admin" | "viewer",
  expiresAt: number,
): string {
  const subject = `login-${role}-${expiresAt}`;
  const parent = role === "admin" ? chosen.admin : tokenOf(cluster, role);
  return `hr1.${subject}.${derive(cluster.secret, "login", subject, parent)}`;
}

/**
 * Makes the token for a login link. A link may stay in a terminal's scrollback, so it gets no more rights or time
 * than its requester has.
 */
export function loginFor(cluster: ClusterRecord, chosen: Chosen, asker: Holder, viewer: boolean): Login {
  const expiresAt = asker.expiresAt ?? Date.now() + LOGIN_MS;
  const role = asker.role === "admin" && !viewer ? "admin" : "viewer";
  return { token: loginToken(cluster, chosen, role, expiresAt), expiresAt };
}

export function holderOf(cluster: ClusterRecord, chosen: Chosen, token: string): Holder | undefined {
  if (sameSecret(token, chosen.admin)) return { role: "admin" };
  if (chosen.join && sameSecret(token, chosen.join))
    return cluster.spentJoinToken === digestOf(token) ? undefined : { role: "join" };
  const subject = subjectOf(token);
  const login = LOGIN.exec(subject ?? "");
  if (login) {
    const [role, expiresAt] = [login[1] as "admin" | "viewer", Number(login[2])];
    const isGood = expiresAt > Date.now() && sameSecret(token, loginToken(cluster, chosen, role, expiresAt));
    return isGood ? { role, expiresAt } : undefined;
  }
  if (subject === undefined || !sameSecret(token, tokenOf(cluster, subject))) return undefined;
  if (subject === "viewer" || subject === "join") return { role: subject };
  return subject.startsWith("machine-")
    ? { role: "machine", machine: Buffer.from(subject.slice(8), "base64url").toString() }
    : undefined;
}

/** Proves to a client that this coordinator knows a token. The proof is bound to the certificate that it presents. */
export class Prover {
  readonly #chosen: Chosen;
  readonly #fingerprint: string;
  #proofs: Promise<string> | undefined;

  constructor(chosen: Chosen, fingerprint: string) {
    this.#chosen = chosen;
    this.#fingerprint = fingerprint;
  }

  ofChosen(): Promise<string> {
    const { admin, join } = this.#chosen;
    this.#proofs ??= Promise.all(
      [admin, join ?? []].flat().map((token) => proofOf(token, this.#fingerprint)),
    ).then((proofs) => proofs.join("\n"));
    return this.#proofs;
  }

  async ofIssued(cluster: ClusterRecord, subject: string): Promise<string> {
    if (!/^[\w-]{1,1024}$/.test(subject)) return "";
    return proofOf(tokenOf(cluster, subject), this.#fingerprint);
  }
}

export function hubUserOf(cluster: ClusterRecord, machine: string): User {
  const subject = subjectText({ role: "machine", machine });
  return { user: subject, password: derive(cluster.secret, "hub", subject, serialOf(cluster, subject)) };
}

export function routePasswordOf(cluster: ClusterRecord): string {
  return derive(cluster.secret, "route", serialOf(cluster, "route"));
}

/** Returns the cluster's record with a new token for a role. The old token is refused from then on. */
export function afterRenewal(cluster: ClusterRecord, chosen: Chosen, role: "viewer" | "join"): ClusterRecord {
  const spent = role === "join" && chosen.join ? { spentJoinToken: digestOf(chosen.join) } : {};
  return { ...raised(cluster, role), ...spent };
}

/** Replaces every secret that the machine knew: its own credentials, the routes' password, and the join token. */
export function afterRevocation(cluster: ClusterRecord, chosen: Chosen, machine: string): ClusterRecord {
  return raised(
    raised(afterRenewal(cluster, chosen, "join"), "route"),
    subjectText({ role: "machine", machine }),
  );
}

function raised(cluster: ClusterRecord, subject: string): ClusterRecord {
  const others = cluster.serials.filter((entry) => entry.subject !== subject);
  return { ...cluster, serials: [...others, { subject, serial: serialOf(cluster, subject) + 1 }] };
}
