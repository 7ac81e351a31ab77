/** Resolves what depends on other nodes: sources that name a node's only operator, and queries. */

import { type Issue, maxProblems, quote } from "../problems.ts";
import { adviceAmong, didYouMean } from "../text/suggest.ts";
import type { Ports, QueryEnd } from "./ports.ts";
import type { Resolution } from "./resolve.ts";

/** Changes the nodes' ports. Asking a node in `unsure` for an unknown queryable is let pass. */
export function link(resolutions: Resolution[], unsure: ReadonlySet<string>): Issue[] {
  const nodes = new Map(resolutions.map(({ node, ports }) => [node.id, ports]));
  dropAliases(resolutions);

  const issues: Issue[] = [];
  const clientCounts = new Map<QueryEnd, number>();
  for (const { node, ports } of resolutions) {
    for (const query of ports.queries) {
      const { target, path } = query;
      const server = nodes.get(target.node);
      const name = server && spellings(target.queryable, server).find((one) => server.queryables.has(one));
      const queryable = name === undefined ? undefined : server?.queryables.get(name);
      const asks = `node ${quote(node.id)} queries ${quote(`${target.node}/${target.queryable}`)}, but`;
      if (query.name.trim() === "") {
        issues.push({
          path,
          inKey: true,
          message: `node ${quote(node.id)}: the name of a query must not be blank.`,
        });
      } else if (server && queryable) {
        const number = (clientCounts.get(queryable) ?? 0) + 1;
        clientCounts.set(queryable, number);
        connect(
          { ...query, node: node.id, ports },
          { ...queryable, node: target.node, ports: server },
          number,
        );
      } else if (!unsure.has(target.node)) {
        const reason = server
          ? `${quote(target.node)} has no queryable ${quote(target.queryable)}.${adviceAmong(target.queryable, server.queryables.keys(), `Add it to that node's "queryables".`)}`
          : `there is no node ${quote(target.node)}.${didYouMean(target.node, nodes.keys())}`;
        issues.push({ path, message: `${asks} ${reason}` });
      }
      if (issues.length > maxProblems) return issues;
    }
  }
  return issues;
}

function dropAliases(resolutions: Resolution[]): void {
  const aliased = resolutions.filter(({ ports }) => ports.aliases.length > 0);
  const producers = new Map(
    aliased.map(({ node, ports }) => [node.id, { ports, outputs: new Set(ports.outputs) }]),
  );
  for (const { source } of resolutions.flatMap(({ ports }) => ports.inputs)) {
    const producer = source.kind === "output" && producers.get(source.node);
    if (!producer) continue;
    const names = spellings(source.output, producer.ports);
    source.output = names.find((name) => producer.outputs.has(name)) ?? names.at(-1) ?? source.output;
  }
}

/** The name as it is written, then without the id of the node's only operator. */
function spellings(name: string, { aliases }: Ports): string[] {
  const used = aliases.filter((alias) => name.startsWith(`${alias}/`) && name !== `${alias}/`);
  return [name, ...used.map((alias) => name.slice(alias.length + 1))];
}

type Side = QueryEnd & { node: string; ports: Ports };

/**
 * A queryable has a pair of ports for each client. They are numbered and not named after the clients, which keeps
 * ids short: an edge shows both of its ends anyway. A clash with a declared port is refused like any other.
 */
function connect(client: Side, server: Side, number: number): void {
  const ofClient = (kind: string) => `${client.prefix}${client.name}:${kind}`;
  const ofServer = (kind: string) => `${server.prefix}${server.name}:${kind}:${number}`;
  server.ports.addQuery(
    ofServer("request"),
    { kind: "output", node: client.node, output: ofClient("request") },
    { side: "server", name: server.name, output: ofServer("reply") },
    server.path,
  );
  client.ports.addQuery(
    ofClient("reply"),
    { kind: "output", node: server.node, output: ofServer("reply") },
    { side: "client", name: client.name, output: ofClient("request") },
    client.path,
  );
}
