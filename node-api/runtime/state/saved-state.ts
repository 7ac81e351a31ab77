/**
 * An operator instance's state, and which parts of it have changed. A Map is watched entry by entry. A plain object is compared
 * field by field, and anything else as a whole.
 */

import { HeadraceError } from "../../../graph/errors.ts";
import { isPlainObject } from "../../../mesh/arrow/format/kinds.ts";
import { Tensor } from "../../../mesh/arrow/format/tensor.ts";
import { deserialize } from "./encoding/deserialize.ts";
import { serialize } from "./encoding/serialize.ts";

/** A primitive as it is, or an object as its serialized bytes. */
export type Saved = string | number | bigint | boolean | null | undefined | Uint8Array;
export type Key = string | number | bigint | boolean | null;
export type Shape = "map" | "object" | "value";

export interface Image {
  shape: Shape;
  entries: Map<Key, Saved>;
}

/** The key of a state that is neither a Map nor a plain object. */
const WHOLE = null;
const MAX_DEPTH = 500;

export class SavedState {
  value: unknown;
  /** The state as it was at the last `seal`. Undefined until there has been one. */
  image: Image | undefined;
  /** The keys in which the image differs from what has been written. */
  readonly changed = new Set<Key>();
  #watched: Map<unknown, unknown> | undefined;
  /** The keys of the watched Map that may have changed. */
  #touched: Set<unknown> | "all" = "all";

  /** What was saved takes the place of what `init` made. */
  restore(image: Image): void {
    const entries = [...image.entries].map(
      ([key, saved]) => [key, saved instanceof Uint8Array ? deserialize(saved) : saved] as const,
    );
    if (image.shape === "value") this.value = entries[0]?.[1];
    else this.value = image.shape === "map" ? new Map(entries) : Object.fromEntries(entries);
    this.image = image;
  }

  /** Takes note of the state as it is now. It throws if that cannot be saved. */
  seal(): void {
    const { value } = this;
    if (value === undefined && !this.image) return;
    const shape =
      value instanceof Map
        ? "map"
        : typeof value === "object" && value !== null && isPlainObject(value)
          ? "object"
          : "value";
    this.image ??= { shape, entries: new Map() };
    this.image.shape = shape;
    if (shape === "map") this.#sealMap(value as Map<unknown, unknown>);
    else if (shape === "object") this.#sealAll(new Map(Object.entries(value as object)));
    else this.#sealAll(new Map([[WHOLE, value]]));
  }

  #sealMap(map: Map<unknown, unknown>): void {
    if (map !== this.#watched) this.#watch(map);
    const touched = this.#touched;
    if (touched === "all") this.#sealAll(new Map(Map.prototype.entries.call(map)));
    else if (touched.size === 0) return;
    else for (const key of touched) this.#sealEntry(key, map);
    this.#touched = new Set();
  }

  #sealAll(all: Map<unknown, unknown>): void {
    for (const key of all.keys()) this.#sealEntry(key, all);
    const { entries } = this.image as Image;
    if (entries.size > all.size)
      for (const key of entries.keys()) if (!all.has(key)) this.#sealEntry(key, all);
  }

  #sealEntry(untyped: unknown, map: Map<unknown, unknown>): void {
    const { entries } = this.image as Image;
    const key = untyped as Key;
    if (!map.has(key)) {
      if (entries.delete(key)) this.changed.add(key);
      return;
    }
    if (key !== null && !["string", "number", "bigint", "boolean"].includes(typeof key))
      throw unsavable("a key", "is not a string or a number");
    const saved = savedFormOf(
      Map.prototype.get.call(map, key),
      key === WHOLE ? "the state" : `the state's "${key}"`,
    );
    const before = entries.get(key);
    const same =
      saved instanceof Uint8Array && before instanceof Uint8Array
        ? Buffer.compare(saved, before) === 0
        : Object.is(saved, before);
    if (same && entries.has(key)) return;
    entries.set(key, saved);
    this.changed.add(key);
  }

  /** A value that is read may be changed in place, so reading counts as touching. */
  #watch(map: Map<unknown, unknown>): void {
    this.#watched = map;
    this.#touched = "all";
    const override = (name: keyof typeof map, note: (key: unknown) => void): void => {
      const original = Map.prototype[name] as (...args: unknown[]) => unknown;
      const value = (...args: unknown[]): unknown => {
        note(args[0]);
        return original.apply(map, args);
      };
      Object.defineProperty(map, name, { value, configurable: true });
    };
    for (const name of ["get", "set", "delete"] as const)
      override(name, (key) => this.#touched !== "all" && this.#touched.add(key));
    for (const name of ["clear", "values", "entries", "forEach", Symbol.iterator] as const) {
      override(name, () => {
        this.#touched = "all";
      });
    }
  }
}

function savedFormOf(value: unknown, place: string): Saved {
  if (typeof value !== "object" && typeof value !== "function" && typeof value !== "symbol")
    return value as Saved;
  if (value === null) return null;
  const problem = problemIn(value);
  if (problem) throw unsavable(place, problem);
  return serialize(value);
}

/** Serializing would quietly turn an instance of a class into a plain object. */
export function problemIn(value: unknown, seen = new Set<unknown>(), depth = 0): string | undefined {
  if (typeof value === "function" || typeof value === "symbol") return `holds a ${typeof value}`;
  if (typeof value !== "object" || value === null || seen.has(value)) return undefined;
  if (
    ArrayBuffer.isView(value) ||
    value instanceof ArrayBuffer ||
    value instanceof Tensor ||
    value instanceof Date ||
    value instanceof RegExp
  )
    return undefined;
  if (depth > MAX_DEPTH) return `is nested more than ${MAX_DEPTH} deep`;
  seen.add(value);
  let parts: Iterable<unknown>;
  if (value instanceof Map) parts = [...value.keys(), ...value.values()];
  else if (Array.isArray(value) || value instanceof Set) parts = value;
  else if (isPlainObject(value)) parts = Object.values(value);
  else return `holds an instance of ${value.constructor?.name ?? "a class"}`;
  for (const part of parts) {
    const problem = problemIn(part, seen, depth + 1);
    if (problem) return problem;
  }
  return undefined;
}

function unsavable(place: string, problem: string): HeadraceError {
  return new HeadraceError(
    "invalid",
    `The state cannot be saved: ${place} ${problem}. Keep only plain data in it.`,
  );
}
