/**
 * An operator instance's parameters: those from the file, with the values that `headrace param` has set in their
 * place.
 */
import { isDeepStrictEqual } from "node:util";
import type { Setup } from "../../mesh/protocol/node.ts";
import type { Override } from "../../mesh/protocol/params.ts";
import type { NodeEvent, Untyped } from "./inputs/events.ts";

type Values = Record<string, Untyped>;
type Listener = (event: NodeEvent & { type: "param" }) => void;

export class Params {
  /** Always the same object, which is changed in place. */
  readonly current: Values;
  /** Throws if the instance cannot work with these runtime values. Only operators declare what they accept. */
  validate: (overrides: Values) => unknown = () => {};
  readonly #operator: string;
  readonly #fromFile: Values;
  #overrides = new Map<string, unknown>();
  #listener: Listener | undefined;

  constructor({ node, overrides }: Setup, operator: string) {
    this.#operator = operator;
    this.#fromFile = (node.operators?.find(({ id }) => id === operator) ?? node).params;
    this.current = structuredClone(this.#fromFile);
    this.follow(overrides);
  }

  /** The runtime values alone. */
  get overrides(): Values {
    return Object.fromEntries(this.#overrides);
  }

  /** Whether its program hears of changes. One that does not is restarted to read them. */
  get watched(): boolean {
    return this.#listener !== undefined;
  }

  /** Tells `listener` of each runtime value that is set now, and of every later change. */
  watch(listener: Listener): void {
    this.#listener = listener;
    for (const key of this.#overrides.keys()) this.#announce(key);
  }

  follow(all: Override[] = []): void {
    const earlier = this.#overrides;
    const own = all.filter(({ operator }) => operator === this.#operator);
    this.#overrides = new Map(own.map(({ key, value }) => [key, value]));
    for (const key of new Set([...earlier.keys(), ...this.#overrides.keys()])) {
      if (isDeepStrictEqual(earlier.get(key), this.#overrides.get(key))) continue;
      const value = this.#valueOf(key);
      if (value === undefined) delete this.current[key];
      else this.current[key] = value;
      this.#announce(key);
    }
  }

  #announce(key: string): void {
    this.#listener?.({ type: "param", id: key, value: this.#valueOf(key) });
  }

  #valueOf(key: string): unknown {
    if (this.#overrides.has(key)) return structuredClone(this.#overrides.get(key));
    return Object.hasOwn(this.#fromFile, key) ? structuredClone(this.#fromFile[key]) : undefined;
  }
}
