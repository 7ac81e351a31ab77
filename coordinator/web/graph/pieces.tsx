/** The frames, boxes and lines of a canvas. Live figures reach them by a context, so the layout is not touched. */
import {
  type Edge,
  EdgeLabelRenderer,
  type EdgeProps,
  Handle,
  type Node,
  type NodeProps,
  Position,
} from "@xyflow/react";
import { createContext, type ReactNode, useContext } from "react";
import { useCluster } from "../cluster.ts";
import { BOX, type Box, type Layout, type Line } from "./layout.ts";

export interface Painter {
  box(box: Box): { className: string; head: ReactNode };
  line?(edge: string): { className: string; label: ReactNode };
}

export const PainterContext = createContext<Painter | undefined>(undefined);

/** No input has this name. An edge that is dragged to it makes a new one. */
export const NEW_INPUT = " ";

function Frame({ data: { frame } }: NodeProps<Node<{ frame: Layout["frames"][number] }>>): ReactNode {
  const state = useCluster().machines.find(({ id }) => id === frame.machine)?.state ?? "ready";
  return (
    <div className={`frame ${state}`}>
      <span>
        {frame.machine || "not placed"}
        {state !== "ready" && ` (${state})`}
      </span>
    </div>
  );
}

function NodeBox({ data: { box }, isConnectable }: NodeProps<Node<{ box: Box }>>): ReactNode {
  const { className, head } = (useContext(PainterContext) as Painter).box(box);
  const ports = (names: string[], type: "target" | "source"): ReactNode => (
    <div className={type}>
      {names.map((name) => (
        <div key={name} className="port" style={{ height: BOX.row }} title={name}>
          <Handle
            id={encodeURIComponent(name)}
            type={type}
            position={type === "target" ? Position.Left : Position.Right}
            isConnectable={isConnectable}
          />
          <span>{name === NEW_INPUT ? <i>new input</i> : name}</span>
        </div>
      ))}
    </div>
  );
  return (
    <fieldset className={`box ${className}`} aria-label={`${box.node} on ${box.machine}`}>
      <div className="head" style={{ height: BOX.head }}>
        {head}
      </div>
      <div className="ports">
        {ports(box.inputs, "target")}
        {ports(box.outputs, "source")}
      </div>
    </fieldset>
  );
}

function EdgeLine({ data }: EdgeProps<Edge<{ line: Line }>>): ReactNode {
  const { edge, points, label: area } = (data as { line: Line }).line;
  const { className = "", label } = useContext(PainterContext)?.line?.(edge) ?? {};
  const { x = 0, y = 0 } = points.at(-1) ?? {};
  return (
    <g className={`line ${className}`}>
      <polyline points={points.map((point) => `${point.x},${point.y}`).join(" ")} />
      <path d={`M${x - 3},${y} l-8,-4.5 v9 z`} />
      {area && label && (
        <EdgeLabelRenderer>
          <div
            className={`label nopan ${className}`}
            style={{ left: area.x, top: area.y, width: area.width, height: area.height }}
          >
            {label}
          </div>
        </EdgeLabelRenderer>
      )}
    </g>
  );
}

export const nodeTypes = { frame: Frame, box: NodeBox };
export const edgeTypes = { line: EdgeLine };
