/** What this machine can do to confine its nodes, found out once as the daemon starts. */
import { HeadraceError } from "../../graph/errors.ts";
import type { Isolation } from "../../graph/graph.ts";
import { CGROUPS_FEATURE, SANDBOX_FEATURE } from "../../mesh/protocol/machine.ts";
import { Bubblewrap } from "./bubblewrap.ts";
import { Cgroups } from "./cgroups.ts";

/** A process has one cgroup, even if it holds several daemons. */
let claimed: Cgroups | string | undefined;

export interface Confinement {
  /** Every node is confined, whatever its dataflow asks for. */
  strict: boolean;
  /** Each is a string if it cannot be used, which then says why. */
  bubblewrap: Bubblewrap | string;
  cgroups: Cgroups | string;
}

/** Rejects if the daemon is told to confine its nodes, and cannot. */
export async function detectConfinement(isolation: Isolation = "none"): Promise<Confinement> {
  claimed ??= Cgroups.claim();
  const bubblewrap = await Bubblewrap.find(process.env);
  if (isolation === "strict" && typeof bubblewrap === "string") {
    throw new HeadraceError(
      "failed",
      `This daemon cannot confine its nodes: ${bubblewrap}. Install bubblewrap and allow it user namespaces, or leave out "--isolation strict".`,
    );
  }
  return { strict: isolation === "strict", bubblewrap, cgroups: claimed };
}

/** For placement, which keeps a strict dataflow off the machines that lack them. */
export function featuresOf({ bubblewrap, cgroups }: Confinement): string[] {
  return [
    ...(typeof bubblewrap === "string" ? [] : [SANDBOX_FEATURE]),
    ...(typeof cgroups === "string" ? [] : [CGROUPS_FEATURE]),
  ];
}

/** A sentence for each thing that the daemon cannot enforce. */
export function shortcomingsOf({ bubblewrap, cgroups }: Confinement): string[] {
  const sentences: string[] = [];
  if (typeof bubblewrap === "string")
    sentences.push(
      `Nodes cannot be confined here, since ${bubblewrap}. Dataflows with "isolation: strict" are refused.`,
    );
  if (typeof cgroups === "string") {
    sentences.push(
      `The daemon cannot enforce "deploy.resources" with cgroups, since ${cgroups}. CPUs are not limited, memory is checked once a second, and strict dataflows that reserve either are refused.`,
    );
  }
  return sentences;
}
