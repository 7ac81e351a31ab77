/** Checks a value against a schema, says what is wrong in plain words, and keeps the parts that are right. */
import { z } from "zod";
import { Spelling } from "../parse/written.ts";
import { type Issue, maxProblems, type Path, quote } from "../problems.ts";
import { didYouMean } from "../text/suggest.ts";
import { isMapping } from "./values.ts";

export interface Shaped<Value> {
  /** The value without its faulty parts, so that later checks can run. Absent if too little is left. */
  value?: Value;
  issues: Issue[];
}

export function checkShape<Value>(schema: z.ZodType<Value>, written: unknown): Shaped<Value> {
  let issues: Issue[] | undefined;
  for (let rest = written; ; ) {
    const result = schema.safeParse(rest, { error: listKnownKeys });
    if (result.success) return { value: result.data, issues: issues ?? [] };
    const found = result.error.issues.slice(0, maxProblems + 1).flatMap((issue) => explain(issue, [], rest));
    issues ??= found;
    if (found.length > maxProblems) return { issues };
    for (const { path } of found) rest = without(rest, path);
    if (rest === undefined) return { issues };
  }
}

/** A finished zod issue no longer knows its schema, so the keys to suggest from travel as its message. */
function listKnownKeys(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code !== "unrecognized_keys" || !(issue.inst instanceof z.ZodObject)) return undefined;
  return Object.keys(issue.inst.shape).join(" ");
}

function explain(issue: z.core.$ZodIssue, parent: Path, root: unknown): Issue[] {
  const path = [...parent, ...(issue.path as Path)];
  if (issue.code === "unrecognized_keys") {
    const place = path.length > 0 ? ` in ${label(path)}` : "";
    return issue.keys.slice(0, maxProblems + 1).map((key) => {
      const advice = adviceOn(key, issue.message.split(" "));
      return { path: [...path, key], inKey: true, message: `unknown key ${quote(key)}${place}.${advice}` };
    });
  }
  if (issue.code === "invalid_union") {
    const meant = issue.errors.find((branch) => !branch.some((inner) => expectedKinds(inner).length > 0));
    if (meant) return meant.slice(0, maxProblems + 1).flatMap((inner) => explain(inner, path, root));
  }
  const value = path.reduce<unknown>((held, key) => (held as Record<string, unknown> | null)?.[key], root);
  if (value === undefined && path.length > 0) {
    // A required key cannot be dropped, so what holds it is at fault.
    const holder = path.slice(0, -1);
    const place = holder.length > 0 ? ` from ${label(holder)}` : "";
    return [{ path: holder, message: `the key ${label(path.slice(-1))} is missing${place}.` }];
  }
  return [{ path, message: `${label(path)}${complaint(issue, value)}` }];
}

function adviceOn(unknownKey: string, known: string[]): string {
  if (known.includes("deploy") && ["machine", "labels", "resources"].includes(unknownKey))
    return ' It belongs under "deploy".';
  if (known.includes("conda_env") && ["requirements", "version"].includes(unknownKey))
    return ' It belongs under the "python" of the node, which all of its operators share.';
  return didYouMean(unknownKey, known) || " Remove it, or check its indentation.";
}

function complaint(issue: z.core.$ZodIssue, value: unknown): string {
  switch (issue.code) {
    case "invalid_type":
    case "invalid_union": {
      const kinds = new Set(expectedKinds({ ...issue, path: [] }));
      // Where text is wanted, numbers and booleans are taken as text.
      if (kinds.has("string")) for (const kind of ["number", "boolean"]) kinds.delete(kind);
      const expected = [...kinds].map((kind) => kindNames[kind] ?? kind).join(" or ");
      const advice = value === null && kinds.has("string") ? ' Give it a value, or write "".' : "";
      return ` must be ${expected}, but it is ${describe(value)}.${advice}`;
    }
    case "invalid_value": {
      const allowed = issue.values.map(String);
      const advice = typeof value === "string" ? didYouMean(value, allowed) : "";
      return ` must be ${allowed.map(quote).join(" or ")}, but it is ${describe(value)}.${advice}`;
    }
    case "too_small":
      if (Array.isArray(value)) return " must not be an empty list.";
      return ` must be at least ${issue.minimum}, but it is ${describe(value)}.`;
    case "too_big":
      if (Array.isArray(value)) return ` has ${value.length} entries, but the limit is ${issue.maximum}.`;
      return ` must be at most ${issue.maximum}, but it is ${describe(value)}.`;
    default:
      return `: ${issue.message}`;
  }
}

/** The kinds that were wanted, if the issue is that the whole value is of another kind. */
function expectedKinds(issue: z.core.$ZodIssue): string[] {
  if (issue.path.length > 0) return [];
  if (issue.code === "invalid_union") return issue.errors.flat().flatMap(expectedKinds);
  return issue.code === "invalid_type" ? [issue.expected] : [];
}

const kindNames: Record<string, string> = {
  string: "text",
  number: "a number",
  int: "a whole number",
  boolean: "true or false",
  array: "a list",
  object: "a mapping",
  record: "a mapping",
};

function describe(value: unknown): string {
  if (value === null || value === undefined) return "empty";
  if (Array.isArray(value)) return "a list";
  if (isMapping(value)) return "a mapping";
  if (typeof value === "string") return `the text ${quote(value)}`;
  return value instanceof Spelling ? String(value).slice(0, 60) : String(value);
}

function label(path: Path): string {
  if (path.length === 0) return "it";
  const parts = path.map((key, index) => (typeof key === "number" ? `[${key}]` : index ? `.${key}` : key));
  return quote(parts.join(""));
}

/** A copy without the value at `path`. A list goes as a whole, so that no index comes to mean another item. */
function without(value: unknown, [key, ...rest]: Path): unknown {
  if (key === undefined || !isMapping(value)) return undefined;
  const { [key]: child, ...others } = value;
  const kept = without(child, rest);
  return kept === undefined ? others : { ...value, [key]: kept };
}
