/** The calls of the coordinator's HTTP API that change what is running, and those that follow such a change. */
import { z } from "zod";
import * as api from "../protocol/api.ts";
import type { Client } from "./client.ts";

export const progressSchema = z.object({
  /** No change goes on once a dataflow stops. */
  stopping: z.boolean(),
  /** The replicas that are not yet running as they should, each with what it waits for. */
  pending: z.array(z.object({ node: z.string(), replica: z.int(), awaits: z.string() })),
});
export type Progress = z.infer<typeof progressSchema>;

export const residentSchema = z.object({
  /** The dataflow's id and name. */
  id: z.string(),
  dataflow: z.string(),
  node: z.string(),
  replica: z.int(),
  /** Why a drain cannot move it, or null if it can. */
  stays: z.string().nullable(),
});
export type Resident = z.infer<typeof residentSchema>;

type Selection = z.infer<typeof api.selectionSchema>;

/** Each call returns once its change has begun, not once it has taken effect. */
export class Changes {
  readonly #client: Client;

  constructor(client: Client) {
    this.#client = client;
  }

  /** A dataflow that has ended is started afresh, and the status is the new one's. */
  restart(dataflow: string, selection: Selection = {}): Promise<api.DataflowStatus> {
    return this.#client.call("POST", pathOf(dataflow, "restart"), api.dataflowStatusSchema, selection);
  }

  move(dataflow: string, selection: Selection, machine: string): Promise<api.DataflowStatus> {
    return this.#client.call("POST", pathOf(dataflow, "move"), api.dataflowStatusSchema, {
      ...selection,
      machine,
    });
  }

  async scale(dataflow: string, node: string, replicas: number): Promise<api.Change[]> {
    return (await this.#client.call("POST", pathOf(dataflow, "scale"), api.changesSchema, { node, replicas }))
      .changes;
  }

  setDraining(machine: string, draining: boolean): Promise<api.MachineStatus[]> {
    return this.#client.call("POST", "drain", z.array(api.machineStatusSchema), { machine, draining });
  }

  progress(dataflow: string): Promise<Progress> {
    return this.#client.call("GET", pathOf(dataflow, "progress"), progressSchema);
  }

  residents(machine: string): Promise<Resident[]> {
    return this.#client.call(
      "GET",
      `residents?machine=${encodeURIComponent(machine)}`,
      z.array(residentSchema),
    );
  }
}

function pathOf(dataflow: string, action: string): string {
  return `dataflows/${encodeURIComponent(dataflow)}/${action}`;
}
