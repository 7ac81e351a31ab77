/** Finds the outputs that a command names. */
import { HeadraceError } from "../../graph/errors.ts";
import { didYouMean } from "../../graph/text/suggest.ts";
import type { Client } from "../../mesh/client/client.ts";
import { hasEnded } from "../../mesh/protocol/api.ts";

/** With no names, all of them. */
export function chooseOutputs<T extends { name: string }>(
  dataflow: string,
  all: T[],
  names: string[] = [],
): T[] {
  if (all.length === 0) throw new HeadraceError("invalid", `Dataflow "${dataflow}" has no outputs.`);
  if (names.length === 0) return all;
  return [...new Set(names)].map((name) => {
    const found = all.find((output) => output.name === name);
    if (found) return found;
    const known = all.map((output) => output.name);
    const advice = didYouMean(name, known) || ` Write NODE/OUTPUT, such as "${known[0]}".`;
    throw new HeadraceError("invalid", `Dataflow "${dataflow}" has no output "${name}".${advice}`);
  });
}

export async function liveTopics(client: Client, dataflow: string, names?: string[]) {
  const status = await client.status(dataflow);
  if (hasEnded(status.state))
    throw new HeadraceError("conflict", `Dataflow "${status.name}" is not running: it has ${status.state}.`);
  return { status, topics: chooseOutputs(status.name, await client.topics(status.id), names) };
}
