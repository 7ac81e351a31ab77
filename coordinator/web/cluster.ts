/** What every view may need to know: who is looking, and the machines. */
import { createContext, useContext } from "react";
import type { MachineStatus } from "../../mesh/protocol/api.ts";
import type { Session } from "../../mesh/protocol/inspect/dashboard.ts";

export interface Cluster {
  session: Session;
  machines: MachineStatus[];
  /** Shows how an action went. */
  announce(text: string, failed?: boolean): void;
}

export const ClusterContext = createContext<Cluster | undefined>(undefined);

export function useCluster(): Cluster {
  return useContext(ClusterContext) as Cluster;
}
