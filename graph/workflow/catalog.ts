/** What the checks need to know of the components and triggers that a workflow may use. */
import { type Issue, type Path, quote } from "../problems.ts";
import { didYouMean } from "../text/suggest.ts";
import type { Reference } from "./plan.ts";

/** Says what is wrong with a value, if anything. A port that accepts `undefined` is optional. */
export type PortCheck = (value: unknown) => string | undefined;

export interface Signature {
  /** For messages. */
  title: string;
  inports: Map<string, PortCheck>;
  /** The names of each outcome's outports. */
  outcomes: Map<string, string[]>;
}

export interface Catalog {
  /** By `scope/name`. */
  components: Map<string, Signature & Reference>;
  triggers: Map<string, Signature & Reference>;
}

/** A name without its scope will do, unless it is in several. Returns the reason if there is none. */
export function lookUp<Entry>(kind: string, name: string, entries: Map<string, Entry>): Entry | string {
  const matches = [...entries.keys()].filter((full) => full === name || full.endsWith(`/${name}`));
  if (matches.length === 1) return entries.get(matches[0] as string) as Entry;
  if (matches.length > 1) return `${quote(name)} could be ${matches.map(quote).join(" or ")}. Say which.`;
  const known = [...entries.keys()].map((full) => (name.includes("/") ? full : full.replace(/.*\//, "")));
  return `there is no ${kind} ${quote(name)}.${didYouMean(name, known) || ' Add its module to "components".'}`;
}

/** `isConstant` tells the values that can be checked already. */
export function* checkInports(
  { title, inports }: Signature,
  given: Record<string, unknown>,
  path: Path,
  isConstant: (value: unknown) => boolean,
): Generator<Issue> {
  for (const [name, value] of Object.entries(given)) {
    const check = inports.get(name);
    const problem = check && isConstant(value) ? check(value) : undefined;
    if (problem) yield { path: [...path, name], message: `${problem}.` };
    if (check) continue;
    const advice =
      didYouMean(name, inports.keys()) || ` It takes: ${[...inports.keys()].join(", ") || "nothing"}.`;
    yield { path: [...path, name], inKey: true, message: `${title} takes no ${quote(name)}.${advice}` };
  }
  for (const [name, check] of inports) {
    if (!Object.hasOwn(given, name) && check(undefined))
      yield { path, message: `${title} needs ${quote(name)}. Give it under ${quote(String(path.at(-1)))}.` };
  }
}
