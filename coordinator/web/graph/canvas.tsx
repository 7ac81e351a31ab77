/** A laid-out graph that can be panned and zoomed. Its user paints the boxes and labels; `pieces.tsx` draws them. */
import { Controls, type Edge, type Node, ReactFlow, ReactFlowProvider, useReactFlow } from "@xyflow/react";
import { type ReactNode, useEffect, useMemo, useRef, useState } from "react";
import { messageOf } from "../../../graph/errors.ts";
import { Empty } from "../parts.tsx";
import { type Area, type Layout, layOut, type Shape } from "./layout.ts";
import { edgeTypes, nodeTypes, type Painter, PainterContext } from "./pieces.tsx";

/** Below this zoom, small text cannot be read, so boxes show only their names. */
const READABLE = 0.5;

interface Props {
  shape: Shape;
  painter: Painter;
  /** Nodes to bring into view. */
  focus?: string[];
  /** Given `node/output`, and the node and input that it was dragged to. */
  onConnect?(from: string, node: string, input: string): void;
}

export function Canvas({ shape, ...rest }: Props): ReactNode {
  const [layout, setLayout] = useState<Layout | string>("Laying out the graph…");
  const key = JSON.stringify(shape);
  useEffect(() => {
    let wanted = true;
    void layOut(JSON.parse(key))
      .catch((error) => `The graph cannot be laid out: ${messageOf(error)}`)
      .then((result) => wanted && setLayout(result));
    return () => {
      wanted = false;
    };
  }, [key]);
  return (
    <section className="canvas" aria-label="Graph">
      {typeof layout === "string" ? (
        <Empty>{layout}</Empty>
      ) : (
        <ReactFlowProvider>
          <Drawing layout={layout} {...rest} />
        </ReactFlowProvider>
      )}
    </section>
  );
}

function Drawing({
  layout,
  painter,
  focus = [],
  onConnect,
}: Omit<Props, "shape"> & { layout: Layout }): ReactNode {
  const frame = useRef<HTMLDivElement>(null);
  const { setViewport } = useReactFlow();
  const { nodes, edges } = useMemo(() => elementsOf(layout), [layout]);
  const focused = JSON.stringify(focus);
  /** The user has panned or zoomed since the focus changed, so the view is theirs. */
  const steered = useRef("");

  useEffect(() => {
    const element = frame.current as HTMLDivElement;
    const observer = new ResizeObserver(() => {
      if (steered.current === focused) return;
      const whole = viewOf([...layout.frames, ...layout.lines.flatMap(areasOf)], element);
      const boxes = layout.boxes.filter(({ node }) => JSON.parse(focused).includes(node));
      void setViewport(whole.zoom < READABLE && boxes.length > 0 ? viewOf(boxes, element) : whole);
    });
    observer.observe(element);
    return () => observer.disconnect();
  }, [layout, focused, setViewport]);

  const nodeOf = (id: string): string => layout.boxes.find((box) => box.id === id)?.node ?? "";
  return (
    <PainterContext value={painter}>
      <ReactFlow
        ref={frame}
        nodes={nodes}
        edges={edges}
        nodeTypes={nodeTypes}
        edgeTypes={edgeTypes}
        minZoom={0.02}
        nodesDraggable={false}
        nodesFocusable={false}
        edgesFocusable={false}
        elementsSelectable={false}
        nodesConnectable={Boolean(onConnect)}
        onConnect={({ source, sourceHandle, target, targetHandle }) =>
          onConnect?.(
            `${nodeOf(source)}/${decodeURIComponent(sourceHandle ?? "")}`,
            nodeOf(target),
            decodeURIComponent(targetHandle ?? ""),
          )
        }
        onMove={(event, { zoom }) => {
          if (event) steered.current = focused;
          frame.current?.style.setProperty("--zoom", String(zoom));
          frame.current?.toggleAttribute("data-far", zoom < READABLE);
        }}
      >
        <Controls showInteractive={false} />
      </ReactFlow>
    </PainterContext>
  );
}

function elementsOf({ frames, boxes, lines }: Layout): { nodes: Node[]; edges: Edge[] } {
  const at = ({ x, y, width, height }: Area) => ({ position: { x, y }, width, height });
  return {
    nodes: [
      ...frames.map((frame, index) => ({
        id: `frame${index}`,
        type: "frame",
        zIndex: -1,
        data: { frame },
        ...at(frame),
      })),
      ...boxes.map((box) => ({ id: box.id, type: "box", data: { box }, ...at(box) })),
    ],
    edges: lines.map((line) => ({
      id: line.id,
      type: "line",
      source: line.from.box,
      sourceHandle: encodeURIComponent(line.from.port),
      target: line.to.box,
      targetHandle: encodeURIComponent(line.to.port),
      data: { line },
    })),
  };
}

function areasOf({ points, label }: Layout["lines"][number]): Area[] {
  return [...points.map((point) => ({ ...point, width: 0, height: 0 })), ...(label ? [label] : [])];
}

/** The viewport in which all the areas are seen. */
function viewOf(
  areas: Area[],
  { clientWidth, clientHeight }: HTMLElement,
): { x: number; y: number; zoom: number } {
  const extent = (start: "x" | "y", length: "width" | "height") => {
    const least = areas.reduce((min, area) => Math.min(min, area[start]), Infinity);
    const most = areas.reduce((max, area) => Math.max(max, area[start] + area[length]), -Infinity);
    return { middle: (least + most) / 2, length: most - least };
  };
  const [across, down] = [extent("x", "width"), extent("y", "height")];
  const zoom = Math.max(
    0.02,
    Math.min(1.25, (clientWidth - 100) / across.length, (clientHeight - 32) / down.length),
  );
  return { x: clientWidth / 2 - across.middle * zoom, y: clientHeight / 2 - down.middle * zoom, zoom };
}
