/** A graph as a Mermaid flowchart. Ids are made up, and users' names appear only as escaped labels. */
import type { Graph, GraphNode } from "../../graph/graph.ts";
import { formatDuration } from "../../graph/text/quantities.ts";

/** A node with no machine, or with replicas on several, stands outside the groups. */
export function mermaid({ nodes }: Graph, machineOf: (node: GraphNode) => string | undefined): string {
  const ids = new Map(nodes.map(({ id }, index) => [id, `n${index}`]));
  const box = ({ id, replicas }: GraphNode): string =>
    `${ids.get(id)}["${label(id)}${replicas > 1 ? ` ×${replicas}` : ""}"]`;
  const lines: string[] = [];
  for (const [index, machine] of [...new Set(nodes.map(machineOf))].entries()) {
    const boxes = nodes.filter((node) => machineOf(node) === machine).map(box);
    if (machine === undefined) lines.push(...boxes);
    else lines.push(`subgraph m${index}["${label(machine)}"]`, ...boxes.map((text) => `  ${text}`), "end");
  }
  for (const node of nodes) {
    const target = ids.get(node.id);
    for (const [index, { id, source, policy }] of node.inputs.entries()) {
      if (source.kind === "timer") {
        lines.push(
          `${target}t${index}(["every ${formatDuration(source.periodMs)}"]) -->|"${label(id)}"| ${target}`,
        );
        continue;
      }
      const ports = source.output === id ? label(id) : `${label(source.output)} → ${label(id)}`;
      lines.push(
        `${ids.get(source.node)} ${policy === "drop_oldest" ? "-.->" : "-->"}|"${ports}"| ${target}`,
      );
    }
  }
  return ["flowchart LR", ...lines.map((line) => `  ${line}`)].join("\n");
}

/** Mermaid finds Markdown, HTML and directives even in quotes. Only punctuation within a word is safe as it is. */
function label(text: string): string {
  return text.replace(/(?<=[\p{L}\p{N}])([-_./])(?=[\p{L}\p{N}])|[^\p{L}\p{N}]/gu, (character, safe) =>
    safe ? character : `#${character.codePointAt(0)};`,
  );
}
