/** Admits machines to the cluster, each with its own credentials, and revokes them. */
import { HeadraceError } from "../../graph/errors.ts";
import { didYouMean } from "../../graph/text/suggest.ts";
import { packageVersion } from "../../mesh/package.ts";
import { type JoinRequest, type JoinResponse, PROTOCOL } from "../../mesh/protocol/machine.ts";
import type { HubProvider } from "../hub/provider.ts";
import { certify, type Identity, newAuthority } from "../security/authority.ts";
import {
  afterRenewal,
  afterRevocation,
  type Chosen,
  type Holder,
  hubUserOf,
  issue,
  routePasswordOf,
} from "../security/credentials.ts";
import type { State } from "../state/state.ts";
import type { MachineRegistry } from "./registry.ts";

export interface AdmissionOptions {
  hubProvider: HubProvider;
  tokens: Chosen;
  /** Whether the links between machines use TLS. */
  secure: boolean;
  /** The user's own certificate authority, which signs the machines' certificates. */
  authority?: Identity;
}

export class Admission {
  readonly #state: State;
  readonly #registry: MachineRegistry;
  readonly #options: AdmissionOptions;
  readonly #machines: Set<string>;

  constructor(state: State, registry: MachineRegistry, options: AdmissionOptions) {
    this.#state = state;
    this.#registry = registry;
    this.#options = options;
    this.#machines = new Set(state.machines.keys());
  }

  /** Tells the hub which machines may connect. */
  open(): Promise<void> {
    return this.#options.hubProvider.admit(
      [...this.#machines].map((machine) => hubUserOf(this.#state.cluster, machine)),
    );
  }

  /** `seenAt` is the address that the request came from. */
  async join(request: JoinRequest, holder: Holder, seenAt: string): Promise<JoinResponse> {
    const { machine, publicKey, host, dialled, advertised } = request;
    const { hubProvider, secure } = this.#options;
    if (holder.role === "machine" && holder.machine !== machine) {
      throw new HeadraceError(
        "unauthorized",
        `This token is machine "${holder.machine}"'s, not "${machine}"'s.`,
      );
    }
    // Read this before the wait, so that a machine that is revoked meanwhile gets credentials that no longer work.
    const { cluster } = this.#state;
    this.#machines.add(machine);
    await Promise.all([this.open(), hubProvider.cover(dialled)]);
    const access = hubProvider.accessFor(hubUserOf(cluster, machine));
    // If a NAT changed the address on the way, other machines cannot dial it.
    const relayed =
      advertised === "none" || (advertised === "detected" && seenAt !== host && access.leafUrls.length > 0);
    if (relayed && access.leafUrls.length === 0) {
      throw new HeadraceError(
        "failed",
        "The hub cannot relay for this machine, since the coordinator was given no --nats-leaf.",
      );
    }
    const authority = secure && !relayed ? await this.#routeAuthority() : undefined;
    return {
      ...access,
      relayed,
      token: issue(cluster, { role: "machine", machine }),
      routePassword: routePasswordOf(cluster),
      routeTls: authority && {
        authority: authority.certificate,
        certificate: await certify(authority, publicKey, [host]),
      },
    };
  }

  tokenFor(role: "viewer" | "join", renew: boolean): Promise<string> {
    const state = this.#state;
    return state.exclusively(async () => {
      if (renew) await state.saveCluster(afterRenewal(state.cluster, this.#options.tokens, role));
      return issue(state.cluster, { role });
    });
  }

  /** Revokes a machine's credentials. Its replicas count as lost. */
  revoke(machine: string): Promise<void> {
    const state = this.#state;
    return state.exclusively(async () => {
      if (!state.machines.has(machine) && !this.#machines.has(machine)) {
        throw new HeadraceError(
          "not-found",
          `There is no machine "${machine}".${didYouMean(machine, state.machines.keys())}`,
        );
      }
      await state.saveCluster(afterRevocation(state.cluster, this.#options.tokens, machine));
      this.#machines.delete(machine);
      await this.open();
      await this.#registry.remove(machine);
    });
  }

  async #routeAuthority(): Promise<Identity> {
    const state = this.#state;
    const known = this.#options.authority ?? state.cluster.routeAuthority;
    return (
      known ??
      state.exclusively(async () => {
        const routeAuthority = state.cluster.routeAuthority ?? (await newAuthority("Headrace routes"));
        await state.saveCluster({ ...state.cluster, routeAuthority });
        return routeAuthority;
      })
    );
  }
}

export function checkProtocol({ protocol, version }: { protocol: number; version: string }): void {
  if (protocol === PROTOCOL) return;
  throw new HeadraceError(
    "conflict",
    `This daemon (Headrace ${version}, protocol ${protocol}) cannot work with the coordinator ` +
      `(Headrace ${packageVersion()}, protocol ${PROTOCOL}). Install the same release on both.`,
  );
}
