/** `headrace drain`: moves what can be moved off a machine, and keeps new nodes away from it. */
import { Changes, type Resident } from "../../../mesh/client/changes.ts";
import type { Client } from "../../../mesh/client/client.ts";
import { accessOptions, connect, defineCommand, jsonOption } from "../../arguments/options.ts";
import { untilNothingAwaited } from "../../remote/await-change.ts";
import { inline, print, printJson } from "../../terminal/output.ts";
import { replicaName } from "../../views/report.ts";

export const drain = defineCommand({
  command: "drain <machine>",
  describe: "Move a machine's nodes elsewhere, and place no new ones on it",
  builder: (yargs) =>
    yargs
      .positional("machine", { type: "string", demandOption: true, describe: "The machine's id" })
      .options({
        undo: { type: "boolean", describe: "Let it take nodes again. None moves back" },
        ...jsonOption,
        ...accessOptions,
      })
      .example("$0 drain beefy", "Empty it before maintenance")
      .example("$0 drain beefy --undo", "Put it back in service"),

  async handler(flags) {
    const { machine } = flags;
    const client = connect(flags);
    const changes = new Changes(client);
    // A replica may have left by the time that the drain's answer is read.
    const before = await changes.residents(machine);
    await changes.setDraining(machine, !flags.undo);
    const { moved, stayed } = flags.undo
      ? { moved: [], stayed: [] }
      : await followDrain(client, machine, before);
    const state = await stateOf(client, machine);
    if (flags.json) return printJson({ machine, state, moved, stayed });
    for (const one of moved) print(`${titleOf(one)} has moved to machine "${inline(one.machine)}".`);
    for (const one of stayed) print(`${titleOf(one)} stays: ${inline(one.reason)}.`);
    print(`Machine "${inline(machine)}" is ${state}.`);
  },
});

/** Waits until all that can leave the machine runs elsewhere, or the machine is no longer draining. */
async function followDrain(client: Client, machine: string, before: Resident[]) {
  const changes = new Changes(client);
  const keyOf = (id: string, node: string, replica: number): string => `${id}/${replica}/${node}`;
  const seen = new Map(before.map((one) => [keyOf(one.id, one.node, one.replica), one]));
  const dataflows = (): string[] => [...new Set([...seen.values()].map(({ id }) => id))];
  let residents: Resident[] = [];

  await untilNothingAwaited(async () => {
    residents = await changes.residents(machine);
    for (const one of residents) seen.set(keyOf(one.id, one.node, one.replica), one);
    if ((await stateOf(client, machine)) !== "draining") return [];
    const awaited = new Map<string, string | null>();
    for (const id of dataflows()) {
      for (const { node, replica, awaits } of (await changes.progress(id)).pending)
        awaited.set(keyOf(id, node, replica), awaits);
    }
    for (const { id, node, replica, stays } of residents) {
      const key = keyOf(id, node, replica);
      awaited.set(key, stays ? null : (awaited.get(key) ?? "its turn to move has not come"));
    }
    return [...seen].flatMap(([key, one]) =>
      awaited.get(key) ? [`${titleOf(one)}: ${awaited.get(key)}`] : [],
    );
  });

  const statuses = await Promise.all(dataflows().map((id) => client.status(id)));
  return {
    moved: statuses.flatMap(({ id, name, nodes }) =>
      nodes
        .filter((one) => seen.has(keyOf(id, one.id, one.replica)) && one.machine !== machine)
        .map((one) => ({ dataflow: name, node: one.id, replica: one.replica, machine: one.machine })),
    ),
    stayed: residents.map(({ dataflow, node, replica, stays }) => ({
      dataflow,
      node,
      replica,
      reason: stays ?? "the machine is no longer draining",
    })),
  };
}

async function stateOf(client: Client, machine: string): Promise<string | undefined> {
  return (await client.machines()).find(({ id }) => id === machine)?.state;
}

function titleOf({ dataflow, node, replica }: Pick<Resident, "dataflow" | "node" | "replica">): string {
  return `${replicaName(node, replica)} of "${inline(dataflow)}"`;
}
