/** How a process finds the daemon that it is to be a node of. */
import { HeadraceError } from "../../../graph/errors.ts";
import type { Ticket } from "../../../mesh/protocol/api.ts";

/** How a node that is started by hand finds its dataflow. A node that a daemon starts needs none of this. */
export interface NodeOptions {
  /** The id of a `path: dynamic` node. A process that a daemon started needs none. */
  id?: string;
  /** The dataflow's name, where several wait for a node of that id. */
  dataflow?: string;
  /** The coordinator's address, as for `--coordinator`. */
  coordinator?: string;
  /** The coordinator's token, as for `--token`. */
  token?: string;
}

export async function findTicket(options: NodeOptions): Promise<Ticket> {
  const { HEADRACE_SOCKET: socket, HEADRACE_SECRET: secret, HEADRACE_MACHINE: machine = "" } = process.env;
  if (socket && secret) return { machine, socket, secret };
  const id = options.id ?? process.env.HEADRACE_NODE;
  if (id) return askCoordinators(id, options);
  throw new HeadraceError(
    "invalid",
    'No daemon started this process. Run its dataflow with "headrace run FILE". To start a node by hand, give it ' +
      '"path: dynamic" in the file, and name it in Node.init({ id }) or HEADRACE_NODE.',
  );
}

/** With no coordinator named, every one that this user runs here is asked, those of `headrace run` too. */
export async function askCoordinators(id: string, options: NodeOptions): Promise<Ticket> {
  const { Client } = await import("../../../mesh/client/client.ts");
  const { localCoordinators, resolveAccess } = await import("../../../mesh/client/discovery.ts");
  const local = options.coordinator || process.env.HEADRACE_COORDINATOR ? [] : localCoordinators();
  const refusals: HeadraceError[] = [];
  for (const access of local.length > 0 ? local : [resolveAccess(options)]) {
    try {
      return await new Client(access).ticket(id, options.dataflow);
    } catch (error) {
      refusals.push(error as HeadraceError);
    }
  }
  throw refusals.find((refusal) => refusal.code === "conflict") ?? refusals[0];
}
