/** The running dataflow on its machines, with each node's state and each edge's figures. */
import type { ReactNode } from "react";
import type { DataflowStatus, EdgeStatus } from "../../../mesh/protocol/api.ts";
import { count, edgeName, latency, percent, plural, splitPort } from "../format.ts";
import { Canvas } from "../graph/canvas.tsx";
import type { Shape } from "../graph/layout.ts";
import type { Painter } from "../graph/pieces.tsx";
import { linkTo, usePlace } from "../location.ts";
import { Badge } from "../parts.tsx";

type Replica = DataflowStatus["nodes"][number];

/** A box shows the first of these that one of its replicas is in. */
const STATES = ["failed", "pending", "building", "starting", "waiting", "running", "stopped", "finished"];

/** The recent ones while messages flow, and otherwise those of all messages. */
export function latenciesOf(edge: EdgeStatus): EdgeStatus["recent"] {
  return edge.recent.p50Ms === null ? edge : edge.recent;
}

export function LiveGraph({ status }: { status: DataflowStatus }): ReactNode {
  const place = usePlace();
  const { id: dataflow, bottleneck } = status;
  const replicas = Map.groupBy(status.nodes, ({ id }) => id);
  const edges = new Map(status.edges.map((edge) => [edgeName(edge), edge]));
  const slowEdge = bottleneck && edgeName(bottleneck.edge);

  const painter: Painter = {
    box({ node, machine }) {
      const here = replicas.get(node)?.filter((replica) => replica.machine === machine) ?? [];
      const state = STATES.find((each) => here.some((replica) => replica.state === each)) ?? "pending";
      const slow = bottleneck?.node === node && here.some(({ replica }) => replica === bottleneck.replica);
      return {
        className: `${state} ${slow ? "slow" : ""} ${place.node === node ? "chosen" : ""}`,
        head: (
          <>
            <a className="name" href={linkTo({ dataflow, node })} title={node}>
              {node}
            </a>
            <small>
              <Badge state={slow ? "failed" : state}>{slow ? "bottleneck" : state}</Badge>
              {summaryOf(here, replicas.get(node)?.length ?? 0)}
            </small>
          </>
        ),
      };
    },
    line(name) {
      const edge = edges.get(name);
      const flags = { slow: name === slowEdge, chosen: name === place.edge, idle: !edge?.rate };
      return {
        className: Object.entries(flags)
          .flatMap(([flag, set]) => (set ? flag : []))
          .join(" "),
        label: edge && <EdgeFigures dataflow={dataflow} edge={edge} />,
      };
    },
  };
  const chosen = edges.get(place.edge ?? "");
  const focus = chosen
    ? [chosen.from, chosen.to].map((end) => splitPort(end).node)
    : place.node
      ? [place.node]
      : [];
  return <Canvas shape={shapeOf(status)} painter={painter} focus={focus} />;
}

function EdgeFigures({ dataflow, edge }: { dataflow: string; edge: EdgeStatus }): ReactNode {
  const { p50Ms, p99Ms } = latenciesOf(edge);
  return (
    <a href={linkTo({ dataflow, edge: edgeName(edge) })} title={edgeName(edge)}>
      <strong>{edge.rate > 0 ? `${count(edge.rate)}/s` : `${count(edge.sent)} sent`}</strong>
      <span>
        p50 {latency(p50Ms)} · p99 {latency(p99Ms)}
      </span>
      <span>
        {count(edge.queued)} queued ·{" "}
        <span className={edge.dropped ? "lost" : undefined}>{count(edge.dropped)} dropped</span>
      </span>
    </a>
  );
}

function summaryOf(here: Replica[], total: number): string {
  const restarts = here.reduce((sum, replica) => sum + replica.restarts, 0);
  const busy = Math.max(...here.map((replica) => replica.busy ?? -1));
  const parts = [
    ...(total > 1 ? [here.length === total ? `×${total}` : `×${here.length} of ${total}`] : []),
    ...(restarts > 0 ? [plural(restarts, "restart")] : []),
  ];
  return (parts.length === 0 && busy >= 0 ? [`${percent(busy)} busy`] : parts).join(" · ");
}

function shapeOf({ nodes, edges, outputs }: DataflowStatus): Shape {
  const portsOf = (names: string[]) => Map.groupBy([...new Set(names)].map(splitPort), ({ node }) => node);
  const ins = portsOf(edges.map(({ to }) => to));
  const outs = portsOf([...outputs.map(({ id }) => id), ...edges.map(({ from }) => from)]);
  const boxes = [...Map.groupBy(nodes, ({ id }) => id)].flatMap(([node, replicas]) =>
    [...new Set(replicas.map(({ machine }) => machine))].map((machine) => ({
      node,
      machine,
      inputs: ins.get(node)?.map(({ port }) => port) ?? [],
      outputs: outs.get(node)?.map(({ port }) => port) ?? [],
    })),
  );
  return { boxes, edges: edges.map(({ from, to }) => ({ from, to })), label: { width: 160, height: 48 } };
}
