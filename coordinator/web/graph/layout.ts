/** Lays a graph out with ELK, in a worker: a frame for each machine, and in it a box for each of its nodes. */
import ELK, { type ElkExtendedEdge, type ElkNode, type ElkPoint } from "elkjs/lib/elk-api.js";
import { edgeName, splitPort } from "../format.ts";

export const BOX = { width: 184, head: 50, row: 18 };
/** An edge has a line for each pair of its ends' machines, up to this many. Past that, each machine gets one. */
const MAX_LINES = 16;

/** A node's replicas on one machine. */
export interface Box {
  node: string;
  machine: string;
  inputs: string[];
  outputs: string[];
}

export interface Shape {
  boxes: Box[];
  edges: { from: string; to: string }[];
  /** The room that each edge's label needs. */
  label?: { width: number; height: number };
}

export interface Area {
  x: number;
  y: number;
  width: number;
  height: number;
}

export interface Line {
  id: string;
  edge: string;
  from: { box: string; port: string };
  to: { box: string; port: string };
  points: ElkPoint[];
  label?: Area;
}

export interface Layout {
  frames: (Area & { machine: string })[];
  boxes: (Area & Box & { id: string })[];
  lines: Line[];
}

const SPACING = {
  "elk.spacing.nodeNode": "20",
  "elk.spacing.edgeLabel": "3",
  "elk.layered.spacing.nodeNodeBetweenLayers": "24",
};
const elk = new ELK({ workerUrl: "layout.js" });

export async function layOut({ boxes: given, edges, label }: Shape): Promise<Layout> {
  // Ids are numbers, since users' names could be mistaken for each other's once joined.
  const boxes = given.map((box, index) => ({ ...box, id: `box${index}` }));
  const machines = [...new Set(boxes.map(({ machine }) => machine))];
  const lines = edges
    .flatMap((edge) => linesOf(edge, boxes))
    .map((line, index) => ({ ...line, id: `line${index}` }));
  const result = await elk.layout<ElkNode>({
    id: "root",
    layoutOptions: {
      ...SPACING,
      "elk.algorithm": "layered",
      "elk.hierarchyHandling": "INCLUDE_CHILDREN",
      "elk.json.shapeCoords": "ROOT",
      "elk.json.edgeCoords": "ROOT",
    },
    children: machines.map((machine, index) => ({
      id: `machine${index}`,
      layoutOptions: { ...SPACING, "elk.padding": "[top=40,left=16,bottom=16,right=16]" },
      children: boxes.filter((box) => box.machine === machine).map(elkNodeOf),
    })),
    edges: lines.map(
      ({ id, from, to, first }): ElkExtendedEdge => ({
        id,
        sources: [`${from.box} out ${from.port}`],
        targets: [`${to.box} in ${to.port}`],
        labels:
          label && first ? [{ text: id, ...label, layoutOptions: { "elk.edgeLabels.inline": "true" } }] : [],
      }),
    ),
  });

  const frames = result.children ?? [];
  const placed = new Map(frames.flatMap(({ children = [] }) => children).map((box) => [box.id, box]));
  const routes = new Map(result.edges?.map((edge) => [edge.id, edge]));
  return {
    frames: machines.map((machine, index) => ({ machine, ...areaOf(frames[index]) })),
    boxes: boxes.map((box) => ({ ...box, ...areaOf(placed.get(box.id)) })),
    lines: lines.map((line) => {
      const { sections = [], labels = [] } = routes.get(line.id) ?? {};
      const points = sections.flatMap(({ startPoint, bendPoints = [], endPoint }) => [
        startPoint,
        ...bendPoints,
        endPoint,
      ]);
      return { ...line, points, label: labels[0] && areaOf(labels[0]) };
    }),
  };
}

function linesOf(edge: Shape["edges"][number], boxes: (Box & { id: string })[]) {
  const ends = (name: string): Line["from"][] => {
    const { node, port } = splitPort(name);
    return boxes.filter((box) => box.node === node).map(({ id }) => ({ box: id, port }));
  };
  const [sources, targets] = [ends(edge.from), ends(edge.to)];
  const pairs = sources.length * targets.length;
  return Array.from(
    { length: pairs > MAX_LINES ? Math.max(sources.length, targets.length) : pairs },
    (_, index) => ({
      edge: edgeName(edge),
      first: index === 0,
      from: sources[index % sources.length] as Line["from"],
      to: targets[
        pairs > MAX_LINES ? index % targets.length : Math.floor(index / sources.length)
      ] as Line["to"],
    }),
  );
}

function elkNodeOf({ id, inputs, outputs }: Box & { id: string }): ElkNode {
  const ports = (names: string[], side: "in" | "out") =>
    names.map((name, row) => ({
      id: `${id} ${side} ${name}`,
      x: side === "in" ? 0 : BOX.width,
      y: BOX.head + (row + 0.5) * BOX.row,
      layoutOptions: { "elk.port.side": side === "in" ? "WEST" : "EAST" },
    }));
  return {
    id,
    width: BOX.width,
    height: BOX.head + Math.max(inputs.length, outputs.length) * BOX.row + 6,
    ports: [...ports(inputs, "in"), ...ports(outputs, "out")],
    layoutOptions: { "elk.portConstraints": "FIXED_POS" },
  };
}

function areaOf({ x = 0, y = 0, width = 0, height = 0 }: Partial<Area> = {}): Area {
  return { x, y, width, height };
}
