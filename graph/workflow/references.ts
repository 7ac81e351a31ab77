/** Checks what a step's templates refer to, and gathers the steps that it therefore has to hear from. */
import { messageOf } from "../errors.ts";
import { type Issue, type Path, quote } from "../problems.ts";
import { didYouMean } from "../text/suggest.ts";
import type { Reads } from "./plan.ts";
import { asTemplate, isSingleValue, referencesOf, templatesIn } from "./templates.ts";

export interface Surroundings {
  /** The id of the trigger, or of the sub-flow's entry, and its outports. */
  trigger: { id: string; outports: string[] };
  /** By name: the steps of this flow. `outports` is undefined for one that has faults of its own. */
  steps: Map<string, { id: string; outports: string[] | undefined }>;
  /** The names of those that always end before the templates are rendered. */
  earlier: Set<string>;
  env: string[];
}

export class References {
  readonly reads: Reads = { steps: [] };
  readonly issues: Issue[] = [];
  readonly #around: Surroundings;

  constructor(around: Surroundings) {
    this.#around = around;
  }

  /** `locals` are the names that a loop adds. */
  addValue(value: unknown, path: Path, locals: string[] = []): void {
    for (const [template, place] of templatesIn(value, path)) {
      try {
        for (const reference of referencesOf(template)) {
          const problem = this.#follow(reference, locals);
          if (problem) this.issues.push({ path: place, message: problem });
        }
      } catch (error) {
        this.issues.push({ path: place, message: messageOf(error) });
      }
    }
  }

  addCondition(condition: string, path: Path, locals?: string[]): void {
    const before = this.issues.length;
    this.addValue(asTemplate(condition), path, locals);
    if (this.issues.length === before && !isSingleValue(asTemplate(condition)))
      this.issues.push({ path, message: 'a condition is one expression, such as "steps.check.count > 0".' });
  }

  #follow([root, name, outport]: unknown[], locals: string[]): string | undefined {
    const { trigger, steps, earlier, env } = this.#around;
    const roots = ["trigger", "steps", "outcomes", "run", "env", ...locals];
    if (!roots.includes(root as string)) return unknown("there is nothing named", root, roots);
    if (root === "run") return name === undefined ? undefined : unknown('"run" has no', name, ["id"]);
    if (root === "env") return unknown('the workflow\'s "env" has no', name, env);
    if (root === "trigger") {
      this.reads.trigger = trigger.id;
      return name === undefined ? undefined : unknown("the trigger has no outport", name, trigger.outports);
    }
    if (root !== "steps" && root !== "outcomes") return undefined;

    if (typeof name !== "string")
      return `a template must name the step that it reads, as in "${root}.fetch".`;
    const step = steps.get(name);
    if (!step) return unknown("there is no step", name, [...steps.keys()]);
    if (!earlier.has(name))
      return `step ${quote(name)} does not come before it. Connect the two with "after".`;
    if (!this.reads.steps.some(([known]) => known === name)) this.reads.steps.push([name, step.id]);
    if (root === "outcomes" || outport === undefined || !step.outports) return undefined;
    return unknown(`step ${quote(name)} has no outport`, outport, step.outports);
  }
}

/** A name that is computed cannot be checked. */
function unknown(complaint: string, name: unknown, known: string[]): string | undefined {
  if (Array.isArray(name) || known.includes(name as string)) return undefined;
  const advice =
    didYouMean(String(name), known) ||
    ` There ${known.length === 1 ? "is" : "are"}: ${known.join(", ") || "none"}.`;
  return `in a template, ${complaint} ${quote(String(name ?? ""))}.${advice}`;
}
