/** Values that remember where in a document they were written. */
import type { Issue, Path } from "../problems.ts";

/** A value, and its path from the top of the document. */
export interface Written<Value> {
  value: Value;
  path: Path;
}

export type Origin = Omit<Issue, "message">;

/** For paths in a resolved node, the places in the document that they came from. */
export class Origins {
  readonly #origins = new Map<string, Origin>();

  set(target: Path, origin: Origin): void {
    this.#origins.set(JSON.stringify(target), origin);
  }

  /** The origin of the longest known start of `path`, followed by the rest of it. */
  find(path: Path): Origin | undefined {
    for (let length = path.length; length > 0; length--) {
      const origin = this.#origins.get(JSON.stringify(path.slice(0, length)));
      if (origin) return { ...origin, path: [...origin.path, ...path.slice(length)] };
    }
    return undefined;
  }
}

export function at<Parent, Key extends keyof Parent & string>(
  parent: Written<Parent> | undefined,
  key: Key,
): Written<NonNullable<Parent[Key]>> | undefined {
  const value = parent?.value[key];
  return parent && value !== undefined && value !== null ? { value, path: [...parent.path, key] } : undefined;
}

/** Drops undefined fields, so that a graph equals its own copy through JSON. */
export function withoutUndefined<Value extends object>(value: Value): Value {
  return Object.fromEntries(Object.entries(value).filter(([, held]) => held !== undefined)) as Value;
}

/**
 * A number or boolean that would not print as it was written: `1.10`, `007`, `True`. Its key decides whether it is
 * text.
 */
export class Spelling {
  readonly value: number | boolean;
  readonly #text: string;

  constructor(value: number | boolean, text: string) {
    this.value = value;
    this.#text = text;
  }

  toString(): string {
    return this.#text;
  }
}
