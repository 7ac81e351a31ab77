/** Liquid templates in a step's values. They are bounded, and can neither read files nor run code. */
import { Liquid, Output, toValue } from "liquidjs";
import { HeadraceError, messageOf } from "../errors.ts";
import { type Path, quote } from "../problems.ts";
import { keepIntegersExact, withExactLiterals } from "./template-integers.ts";

const engine = new Liquid({
  strictFilters: true,
  ownPropertyOnly: true,
  parseLimit: 64 * 2 ** 10,
  renderLimit: 1000,
  memoryLimit: 16 * 2 ** 20,
  templates: {},
});
for (const tag of ["include", "render", "layout"]) delete engine.tags[tag];
keepIntegersExact(engine);

type Render = (scope: object) => unknown;

const isTemplate = (value: unknown): value is string => typeof value === "string" && /\{[{%]/.test(value);

/** A condition is an expression, with or without its braces. */
export const asTemplate = (condition: string): string =>
  isTemplate(condition) ? condition : `{{ ${condition} }}`;

/** Every template in a value, however deep. */
export function* templatesIn(value: unknown, path: Path = []): Generator<[template: string, path: Path]> {
  if (isTemplate(value)) yield [value, path];
  else if (Array.isArray(value))
    for (const [index, item] of value.entries()) yield* templatesIn(item, [...path, index]);
  else if (typeof value === "object" && value !== null)
    for (const [key, item] of Object.entries(value)) yield* templatesIn(item, [...path, key]);
}

/** The paths that it reads from outside. A part that is computed is not a string. It throws if it does not parse. */
export function referencesOf(template: string): unknown[][] {
  return explained(template, () =>
    engine.globalVariableSegmentsSync(engine.parse(template), { partials: false }),
  );
}

export function isSingleValue(template: string): boolean {
  const parts = engine.parse(template);
  return parts.length === 1 && parts[0] instanceof Output;
}

export function compileValue(value: unknown): Render {
  if (isTemplate(value)) return compileTemplate(value);
  if (typeof value !== "object" || value === null) return () => value;
  const parts = Object.entries(value).map(([key, item]) => [key, compileValue(item)] as const);
  if (Array.isArray(value)) return (scope) => parts.map(([, render]) => render(scope));
  return (scope) => Object.fromEntries(parts.map(([key, render]) => [key, render(scope)]));
}

/** As in Liquid, only `false` and nil are not true. */
export function compileCondition(condition: string): (scope: object) => boolean {
  const render = compileTemplate(asTemplate(condition));
  return (scope) => ![false, null, undefined].includes(render(scope) as false);
}

function compileTemplate(template: string): Render {
  const parts = withExactLiterals(() => engine.parse(template));
  const [only] = parts;
  // Globals, since a tag such as `increment` writes into the scope, which other templates share.
  if (parts.length > 1 || !(only instanceof Output))
    return (globals) => explained(template, () => engine.renderSync(parts, {}, { globals }));
  return (scope) => explained(template, () => toValue(engine.evalValueSync(only.token.content, scope)));
}

function explained<T>(template: string, step: () => T): T {
  try {
    return withExactLiterals(step);
  } catch (error) {
    const cause = messageOf(error).replace(/, line:\d+, col:\d+$/, "");
    throw new HeadraceError("invalid", `in the template ${quote(template)}: ${cause}.`);
  }
}
