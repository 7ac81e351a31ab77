/** A dataflow's status, in words and tables. */
import { HeadraceError } from "../../graph/errors.ts";
import { formatDuration } from "../../graph/text/quantities.ts";
import type { DataflowStatus, DataflowSummary } from "../../mesh/protocol/api.ts";
import { printTable } from "../terminal/columns.ts";
import { inline, note, print, printJson } from "../terminal/output.ts";

/** The first replica goes by the node's name alone. */
export function replicaName(node: string, replica: number): string {
  return inline(replica === 0 ? node : `${node}#${replica}`);
}

export function headline({ name, state, startedAt, endedAt }: DataflowSummary): string {
  const subject = `Dataflow "${inline(name)}"`;
  if (endedAt === null) return `${subject} is ${state}.`;
  return `${subject} ${state} after ${formatDuration(Math.max(0, endedAt - startedAt))}.`;
}

export function printEdges({ edges }: DataflowStatus): void {
  if (edges.length === 0) return;
  // The count of records says something only where messages hold several.
  const batched = edges.some(({ records, delivered }) => records > 0 && records !== delivered);
  print("");
  printTable(
    ["FROM", "TO", "SENT", "DELIVERED", "DROPPED", ...(batched ? ["RECORDS"] : [])],
    edges.map(({ from, to, sent, delivered, dropped, records }) => [
      from,
      to,
      sent,
      delivered,
      dropped,
      ...(batched ? [records] : []),
    ]),
  );
  print("");
}

export function printOutcome(status: DataflowStatus, json: boolean | undefined): void {
  for (const warning of status.warnings) note(`Warning: ${warning}`);
  if (json) {
    printJson(status);
    return;
  }
  for (const { node, replica, value } of status.results)
    print(`Result of ${replicaName(node, replica)}: ${JSON.stringify(value)}`);
  print(headline(status));
}

/** Prints the outcome, and makes the dataflow's failure the command's. */
export function conclude(status: DataflowStatus, json: boolean | undefined): void {
  printOutcome(status, json);
  if (status.state === "failed") throw new HeadraceError("failed", status.error ?? headline(status));
}

/** Returns an observer of statuses that says, once for each, how to start a dynamic node that waits. */
export function dynamicNodeHints(): (status: DataflowStatus) => void {
  const hinted = new Set<string>();
  return ({ nodes }) => {
    for (const { id, machine, state } of nodes) {
      if (state !== "waiting" || hinted.has(id)) continue;
      hinted.add(id);
      note(
        `Node "${inline(id)}" is dynamic, and waits for you on machine "${inline(machine)}". ` +
          `Call Node.init({ id: ${JSON.stringify(id)} }) in its file, and start that with:\n` +
          "  node --import headrace/register FILE",
      );
    }
  };
}
