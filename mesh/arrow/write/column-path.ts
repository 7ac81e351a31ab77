/** Where a column sits in the value being sent. It is turned into text only when something is refused. */
import { HeadraceError } from "../../../graph/errors.ts";
import { maxDepth } from "../format/kinds.ts";

export class Place {
  readonly parent: Place | undefined;
  /** The object key, or undefined for the items of an array. */
  readonly key: string | undefined;
  readonly depth: number;
  /** The first array or object seen here. Meeting it again further down hints at a cycle. */
  #first: object | undefined;

  constructor(parent?: Place, key?: string, depth = parent ? parent.depth + 1 : 0) {
    this.parent = parent;
    this.key = key;
    this.depth = depth;
  }

  /** The same place in the value, for a child of a union. That is one level deeper in Arrow. */
  withinUnion(): Place {
    return new Place(this.parent, this.key, this.depth + 1);
  }

  /** Call before descending. Columns grow level by level, so a cycle has to be caught well before the depth limit. */
  enter(first: object): void {
    if (this.depth >= maxDepth) this.refuse(`it is nested deeper than ${maxDepth} levels. Flatten it.`);
    this.#first = first;
    for (let above = this.parent; above; above = above.parent) {
      if (above.#first === first && containsItself(first)) {
        this.refuse("it is circular. Remove the reference that leads back.");
      }
    }
  }

  refuse(reason: string): never {
    throw new HeadraceError("invalid", `cannot send ${this.#path()}: ${reason}`);
  }

  #path(): string {
    if (!this.parent) return "value";
    return this.parent.#path() + (this.key === undefined ? "[]" : keyStep(this.key));
  }
}

/** `.key`, or `["key"]` with anything that could upset a terminal escaped. */
export function keyStep(key: string): string {
  if (/^[A-Za-z_$][\w$]{0,79}$/.test(key)) return `.${key}`;
  const quoted = JSON.stringify(key.length > 80 ? `${key.slice(0, 80)}...` : key);
  return `[${quoted.replace(/\p{C}/gu, (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`)}]`;
}

function containsItself(start: object): boolean {
  const reached = new Set([start]);
  for (const container of reached) {
    for (const item of Object.values(container)) {
      if (item === start) return true;
      if (typeof item === "object" && item !== null && !ArrayBuffer.isView(item)) reached.add(item);
    }
  }
  return false;
}
