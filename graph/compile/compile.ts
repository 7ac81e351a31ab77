/** Compiles a document, however it was made, into a graph. It knows nothing of files: issues carry paths. */
import { z } from "zod";
import { type Graph, maxNodes } from "../graph.ts";
import { at } from "../parse/written.ts";
import { type Issue, maxProblems, quote } from "../problems.ts";
import { type Defaults, documentKeys, extensionKey, nodeKeys } from "../schema/document.ts";
import { warningsFor } from "../schema/dora-keys.ts";
import { checkShape } from "../schema/shape.ts";
import { isMapping } from "../schema/values.ts";
import { didYouMean } from "../text/suggest.ts";
import { versionFor } from "../version.ts";
import { checkGraph } from "./check.ts";
import { link } from "./link.ts";
import { logNodeFor } from "./log-inputs.ts";
import { Resolution } from "./resolve.ts";
import { checkTypeNames } from "./type-names.ts";

export interface Compiled {
  /** Present when there are no issues. */
  graph?: Graph;
  issues: Issue[];
  warnings: Issue[];
}

const topLevelKeys = documentKeys(z.unknown());

export function compile(document: unknown): Compiled {
  if (!isMapping(document)) {
    const message = `this is not a dataflow: it must be a mapping with a list under "nodes".`;
    return { issues: [{ path: [], message }], warnings: [] };
  }
  const { defaults, issues, warnings } = readTopLevel(document);
  const entries = Array.isArray(document.nodes) && document.nodes.length <= maxNodes ? document.nodes : [];

  const resolutions: Resolution[] = [];
  const unsure = new Set<string>();
  for (const [index, written] of entries.entries()) {
    if (issues.length > maxProblems) return { issues, warnings };
    const path = ["nodes", index];
    const shaped = checkShape(nodeKeys, written);
    const id = shaped.value?.id ?? (isMapping(written) ? written.id : undefined);
    const subject = typeof id === "string" && id ? `node ${quote(id)}` : `node ${index + 1}`;
    const named = (issue: Issue) => ({ ...issue, message: `${subject}: ${issue.message}` });
    issues.push(...shaped.issues.map((issue) => named({ ...issue, path: [...path, ...issue.path] })));

    if (
      typeof id === "string" &&
      (!shaped.value || mayHide(shaped.issues, ["outputs", "queryables", "operator", "operators"]))
    )
      unsure.add(id);
    if (!shaped.value) continue;
    const resolution = new Resolution(shaped.value, path, defaults);
    resolutions.push(resolution);
    issues.push(...resolution.issues.map(named));
    warnings.push(...resolution.warnings.map(named));
    if (shaped.value.module) {
      const message = `${subject} uses a module, which only a YAML file can do.`;
      issues.push({ path: [...path, "module"], message });
      unsure.add(shaped.value.id);
    } else if (
      !resolution.hasProgram &&
      !mayHide(shaped.issues, ["path", "source", "run", "module", "operator", "operators", "ros2", "hub"])
    ) {
      const message = `${subject} has no "path". Name its program, or write "path: dynamic" to start it by hand.`;
      issues.push({ path, message });
    }
  }

  const logNode = checkShape(nodeKeys, logNodeFor(resolutions.map(({ node }) => node))).value;
  if (logNode) resolutions.push(new Resolution(logNode, ["nodes"], defaults));

  issues.push(...link(resolutions, unsure));
  (defaults.strict_types ? issues : warnings).push(...checkTypeNames(resolutions, defaults.type_rules ?? []));
  const nodes = resolutions.map((resolution) => resolution.node);
  const graph: Graph = {
    version: versionFor(nodes),
    ...(defaults.name ? { name: defaults.name } : {}),
    exitWhenNodesFinish: defaults.exit_when_nodes_finish ?? false,
    ...(defaults.plugins?.length ? { plugins: defaults.plugins } : {}),
    nodes,
  };
  issues.push(...traceBack(checkGraph(graph, unsure), resolutions));
  return issues.length > 0 ? { issues, warnings } : { graph, issues, warnings };
}

function readTopLevel(document: Record<string, unknown>) {
  const keys = Object.entries(document).filter(([key]) => !extensionKey.test(key));
  const { value, issues } = checkShape(topLevelKeys, Object.fromEntries(keys));
  const defaults: Defaults = value ?? {};
  const top = { value: defaults, path: [] };
  const warnings = warningsFor([top, at(top, "deploy"), at(top, "_unstable_deploy")]);
  if (defaults.deploy && defaults._unstable_deploy) {
    const message = `"deploy" and "_unstable_deploy" mean the same. Keep one of them.`;
    issues.push({ path: ["_unstable_deploy"], inKey: true, message });
  }
  if (defaults.communication) {
    const message = `"communication" configures dora's transport, so Headrace ignores it.`;
    warnings.push({ path: ["communication"], inKey: true, message });
  }
  return { defaults, issues, warnings };
}

/** Turns paths in the graph into paths in the document. A faulty default is reported for one node only. */
function traceBack(issues: Issue[], resolutions: Resolution[]): Issue[] {
  const reportedDefaults = new Set<string>();
  return issues.flatMap((issue) => {
    const [, index, ...rest] = issue.path;
    const origin = typeof index === "number" ? resolutions[index]?.originOf(rest) : undefined;
    if (origin && origin.path[0] !== "nodes") {
      const place = JSON.stringify(origin.path);
      if (reportedDefaults.has(place)) return [];
      reportedDefaults.add(place);
    }
    return { ...issue, ...origin };
  });
}

/** Whether a part of a node that was dropped as faulty may have been one of `keys`, or a misspelling of it. */
function mayHide(issues: Issue[], keys: string[]): boolean {
  return issues.some(({ path, inKey }) => {
    const [key, ...deeper] = path[0] === "custom" ? path.slice(1) : path;
    if (key === undefined || keys.includes(String(key))) return true;
    return inKey === true && deeper.length === 0 && didYouMean(String(key), [...keys, "custom"]) !== "";
  });
}
