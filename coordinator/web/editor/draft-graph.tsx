/** The graph of the YAML, on the machines where it would run. What is done on it rewrites the YAML. */
import type { ReactNode } from "react";
import type { Preview } from "../../../mesh/protocol/inspect/dashboard.ts";
import { useCluster } from "../cluster.ts";
import { Canvas } from "../graph/canvas.tsx";
import { NEW_INPUT, type Painter } from "../graph/pieces.tsx";
import { Badge } from "../parts.tsx";
import { connect, pin } from "./rewrite.ts";

interface Props {
  preview: Preview & { graph: NonNullable<Preview["graph"]> };
  edit(change: (text: string) => string): void;
}

export function DraftGraph({ preview: { graph, placements, changes }, edit }: Props): ReactNode {
  const machines = useCluster().machines.map(({ id }) => id);
  const placed = Map.groupBy(placements, ({ id }) => id);
  const pins = new Map(graph.nodes.map((node) => [node.id, node.pin]));
  const kinds = new Map(changes.map(({ node, kind }) => [node, kind]));
  const boxes = graph.nodes.flatMap(({ id, inputs, outputs }) =>
    [...new Set(placed.get(id)?.map(({ machine }) => machine) ?? [""])].map((machine) => ({
      node: id,
      machine,
      inputs: [...inputs, NEW_INPUT],
      outputs,
    })),
  );
  const painter: Painter = {
    box({ node, machine }) {
      const [pinned, kind] = [pins.get(node), kinds.get(node)];
      return {
        className: kind ? "chosen" : "",
        head: (
          <>
            <span className="name" title={placed.get(node)?.find((each) => each.machine === machine)?.reason}>
              {node}
            </span>
            <small>
              <select
                className="nopan"
                aria-label={`Pin ${node}`}
                value={pinned ?? ""}
                onChange={({ target }) => edit((text) => pin(text, node, target.value || undefined))}
              >
                <option value="">not pinned</option>
                {[...new Set([...machines, ...(pinned ? [pinned] : [])])].map((id) => (
                  <option key={id} value={id}>
                    pin: {id}
                  </option>
                ))}
              </select>
              {kind && <Badge state="changing">{kind}</Badge>}
            </small>
          </>
        ),
      };
    },
  };
  return (
    <Canvas
      shape={{ boxes, edges: graph.edges }}
      painter={painter}
      onConnect={(from, node, input) =>
        edit((text) => connect(text, from, node, input === NEW_INPUT ? undefined : input))
      }
    />
  );
}
