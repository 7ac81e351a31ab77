/** A module's parameters, filled into the values of its nodes. */

import { implementationKeys } from "../compile/implementation.ts";
import { HeadraceError } from "../errors.ts";
import { Spelling } from "../parse/written.ts";
import { type Issue, type Path, quote } from "../problems.ts";
import { isMapping } from "../schema/values.ts";
import { didYouMean } from "../text/suggest.ts";
import { escapeDollars } from "../text/variables.ts";
import { splitWords } from "../text/words.ts";

/** By name. `value` is as it was written, so that `1.10` keeps its zero where text is wanted. */
export type Params = ReadonlyMap<string, { value: unknown; text: string }>;

/** `$$`, which is left alone; `${_param.name}`; or dora's `$PARAM_NAME`. */
const reference = /\$\$|\$\{_param\.([^{}]*)\}|\$(PARAM_\w+)|\$\{(PARAM_\w+)\}/g;

export function paramsOf(written: Record<string, unknown>): Params {
  const unspelt = (_: string, value: unknown) => (value instanceof Spelling ? value.value : value);
  return new Map(
    Object.entries(written).map(([name, value]) => {
      const nested = isMapping(value) || Array.isArray(value);
      return [name, { value, text: nested ? JSON.stringify(value, unspelt) : String(value) }];
    }),
  );
}

export function variableOf(name: string): string {
  return `PARAM_${name.toUpperCase()}`;
}

/** Fills in parameters while it copies. Without parameters it only copies, which parts the users of a YAML alias. */
export class Filler {
  readonly #params: Params | undefined;
  readonly #variables: Params;
  readonly #spend: (size: number) => void;
  #issues: Issue[] = [];
  #shell = false;

  /** `spend` is told the size of everything before it is made, and may throw. */
  constructor(params: Params | undefined, spend: (size: number) => void) {
    this.#params = params;
    this.#variables = new Map([...(params ?? [])].map(([name, param]) => [variableOf(name), param]));
    this.#spend = spend;
  }

  fill(entry: unknown): { value: unknown; issues: Issue[] } {
    this.#issues = [];
    this.#shell =
      isMapping(entry) &&
      [entry, entry.custom].some((keys) => isMapping(keys) && [keys.path, keys.source].includes("shell"));
    return { value: this.#copy(entry, [], this.#params), issues: this.#issues };
  }

  #copy(value: unknown, path: Path, params: Params | undefined): unknown {
    this.#spend(typeof value === "string" ? value.length + 1 : 1);
    if (Array.isArray(value)) return value.map((item, index) => this.#copy(item, [...path, index], params));
    if (isMapping(value)) {
      const entries = Object.entries(value).map(([key, item]) => {
        this.#spend(key.length);
        return [key, this.#copy(item, [...path, key], params)];
      });
      return Object.fromEntries(entries);
    }
    return params && typeof value === "string" && value.includes("$")
      ? this.#filled(value, path, params)
      : value;
  }

  #filled(text: string, path: Path, params: Params): unknown {
    const [key, ...deeper] = path.slice(
      path[0] === "operators" ? 2 : ["custom", "operator"].includes(String(path[0])) ? 1 : 0,
    );
    const forShell = key === "build" || (key === "args" && this.#shell);
    // Split first, so that a value with a space or a quote in it stays one argument.
    const words = key === "args" && deeper.length === 0 && !forShell ? wordsOf(text) : undefined;
    const expanded = [...implementationKeys, "source", "env", "envs"].includes(String(key));
    const replace = (part: string) =>
      part.replace(reference, (match, name?: string, bare?: string, braced?: string) => {
        // A shell finds the variables in its environment, where their values cannot be taken for commands.
        const param =
          name === undefined ? !forShell && this.#variables.get(bare ?? braced ?? "") : params.get(name);
        if (param) this.#spend(param.text.length);
        else if (name !== undefined) this.#missing(name, path, params);
        return !param ? match : expanded ? escapeDollars(param.text) : param.text;
      });
    if (words) return words.map(replace);

    const whole = params.get(/^\$\{_param\.(\w+)\}$/.exec(text)?.[1] ?? "");
    const wantsText =
      forShell ||
      (expanded && typeof whole?.value === "string") ||
      (deeper.length > 0 && (expanded || key === "args"));
    return whole && !wantsText ? this.#copy(whole.value, path, undefined) : replace(text);
  }

  #missing(name: string, path: Path, params: Params): void {
    const advice =
      didYouMean(name, params.keys()) ||
      ` Give it in "params" where the module is used, or a default in "module.params".`;
    this.#issues.push({ path, message: `the parameter ${quote(name)} has no value.${advice}` });
  }
}

/** Text that cannot be split is left for `compile` to report. */
function wordsOf(text: string): string[] | undefined {
  try {
    return splitWords(text);
  } catch (error) {
    if (error instanceof HeadraceError) return undefined;
    throw error;
  }
}
