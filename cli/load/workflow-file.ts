/** Reads a workflow, or a file of tasks. Checking one takes its components, so their modules are imported. */
import { dirname } from "node:path";
import type { Compiled } from "../../graph/compile/compile.ts";
import { messageOf } from "../../graph/errors.ts";
import { type Issue, quote } from "../../graph/problems.ts";
import { checkShape } from "../../graph/schema/shape.ts";
import { compileTasks, compileWorkflow } from "../../graph/workflow/compile.ts";
import { workflowKeys } from "../../graph/workflow/keys.ts";
import { addTo, builtinCatalog } from "../../nodes/workflow/catalog.ts";
import { importAuthors } from "./dataflow-module.ts";

export async function compileWorkflowFile(
  document: Record<string, unknown>,
  file: string,
): Promise<Compiled> {
  const written = Object.fromEntries(Object.entries(document).filter(([key]) => !key.startsWith("x-")));
  if ("tasks" in written) return compileTasks(written);
  const { value, issues } = checkShape(workflowKeys, written);
  if (!value || issues.length > 0) return { issues, warnings: [] };

  const catalog = builtinCatalog();
  for (const [index, module] of (value.components ?? []).entries()) {
    const report = (message: string): number =>
      issues.push({ path: ["components", index], message: `${quote(module)} ${message}` } satisfies Issue);
    try {
      const problem = addTo(catalog, await importAuthors(dirname(file), module), module);
      if (problem) report(problem);
    } catch (error) {
      report(`cannot be loaded: ${messageOf(error).split("\n")[0]}`);
    }
  }
  return issues.length > 0 ? { issues, warnings: [] } : compileWorkflow(value, catalog);
}
