/**
 * Finds edges whose typed ports cannot match. A false alarm would stop a dataflow that works, so whatever is not
 * understood is taken to fit: every keyword of JSON Schema that is ignored here can only narrow a type.
 */
import { quote } from "../../graph/problems.ts";
import type { Dataflow } from "../model/dataflow.ts";

export interface Mismatch {
  /** The path of the field, such as `crew[].name`. It is empty for the value itself. */
  field: string;
  sent: string;
  wanted: string;
}

type Schema = Record<string, unknown>;

const MAX_DEPTH = 32;
const MAX_STEPS = 10_000;

/** Yields one sentence for each edge whose types cannot match. */
export function* mismatchedPorts({ edges, reports }: Pick<Dataflow, "edges" | "reports">): Generator<string> {
  const types = new Map<string, unknown>();
  for (const report of [...reports.values()].flat()) {
    for (const { side, id, type } of report.types ?? []) types.set(`${side} ${report.node}/${id}`, type);
  }
  if (types.size === 0) return;
  for (const { from, to } of edges.values()) {
    const output = `${from.node}/${from.output}`;
    const input = `${to.node}/${to.input.id}`;
    const found = mismatch(types.get(`output ${output}`), types.get(`input ${input}`));
    if (!found) continue;
    const subject = found.field ? `the field ${quote(found.field)}` : "the value";
    yield `The edge from ${quote(output)} to ${quote(input)} joins types that cannot match: ${subject} is ` +
      `${found.sent} in the output, but must be ${found.wanted} for the input. Change one of the two types.`;
  }
}

/** Says why no value of type `output` fits `input`, if that is certain. */
export function mismatch(output: unknown, input: unknown): Mismatch | undefined {
  return new Comparison(output, input).ofPorts();
}

class Comparison {
  readonly #output: unknown;
  readonly #input: unknown;
  #steps = 0;

  constructor(output: unknown, input: unknown) {
    this.#output = output;
    this.#input = input;
  }

  /** A record operator's type is that of one record, and they travel in arrays: either side may mean either. */
  ofPorts(): Mismatch | undefined {
    const readings = (root: unknown) =>
      this.#choices(root, root, 0).flatMap((schema) =>
        typesOf(schema)?.includes("array") ? [...this.#choices(itemsOf(schema), root, 0), schema] : [schema],
      );
    return this.#ofChoices(readings(this.#output), readings(this.#input), "", 0);
  }

  #of(output: unknown, input: unknown, field: string, depth: number): Mismatch | undefined {
    if (depth > MAX_DEPTH) return undefined;
    return this.#ofChoices(
      this.#choices(output, this.#output, 0),
      this.#choices(input, this.#input, 0),
      field,
      depth,
    );
  }

  #ofChoices(sent: Schema[], wanted: Schema[], field: string, depth: number): Mismatch | undefined {
    let deepest: Mismatch | undefined;
    for (const output of sent) {
      for (const input of wanted) {
        if (++this.#steps > MAX_STEPS) return undefined;
        const shared = sharedTypes(output, input);
        if (shared?.length === 0) continue;
        const inner = shared?.length === 1 ? this.#within(shared[0], output, input, field, depth) : undefined;
        if (!inner) return undefined;
        deepest ??= inner;
      }
    }
    return deepest ?? { field, sent: describe(sent), wanted: describe(wanted) };
  }

  #within(
    type: string | undefined,
    output: Schema,
    input: Schema,
    field: string,
    depth: number,
  ): Mismatch | undefined {
    // An empty list would fit, but a field that can only ever be empty is no less a mistake.
    if (type === "array") return this.#of(itemsOf(output), itemsOf(input), `${field}[]`, depth + 1);
    if (type !== "object") return undefined;
    const sent = new Map(Object.entries(schemaOf(output.properties)));
    const wanted = new Map(Object.entries(schemaOf(input.properties)));
    const always = new Set(listOf(output.required));
    const needed = new Set(listOf(input.required));
    const closed = output.additionalProperties === false && output.patternProperties === undefined;
    for (const [name, schema] of wanted) {
      const inner = field ? `${field}.${name}` : name;
      if (!sent.has(name)) {
        const choices = this.#choices(schema, this.#input, 0);
        // Where any value will do, a validator may let the key be absent too.
        if (closed && needed.has(name) && choices.every(typesOf))
          return { field: inner, sent: "missing", wanted: describe(choices) };
      } else if (always.has(name) || needed.has(name)) {
        // A key that some records lack arrives as null.
        const arriving = always.has(name) ? sent.get(name) : { anyOf: [sent.get(name), { type: "null" }] };
        const found = this.#of(arriving, schema, inner, depth + 1);
        if (found) return found;
      }
    }
    return undefined;
  }

  /** Lists the members of a union, with references followed. There is at least one. */
  #choices(written: unknown, root: unknown, depth: number): Schema[] {
    if (depth > MAX_DEPTH || ++this.#steps > MAX_STEPS) return [{}];
    const schema = schemaOf(written);
    if (typeof schema.$ref === "string") {
      const name = /^#\/\$defs\/([^/~%]+)$/.exec(schema.$ref)?.[1];
      const target = name === undefined ? schema.$ref === "#" && root : schemaOf(schemaOf(root).$defs)[name];
      return this.#choices(target, root, depth + 1);
    }
    const members = listOf(schema.anyOf ?? schema.oneOf);
    return members.length > 0
      ? members.flatMap((member) => this.#choices(member, root, depth + 1))
      : [schema];
  }
}

/** Lists the types of the values that might fit both schemas. Undefined if either names no type. */
function sharedTypes(output: Schema, input: Schema): string[] | undefined {
  const [sent, wanted] = [typesOf(output), typesOf(input)];
  if (!sent || !wanted) return undefined;
  const [sentValues, wantedValues] = [valuesOf(output), valuesOf(input)];
  const allowed = new Set(wantedValues);
  if (sentValues && wantedValues && !sentValues.some((value) => allowed.has(value))) return [];
  return sent.filter((type) => wanted.includes(type));
}

function typesOf(schema: Schema): string[] | undefined {
  const types =
    valuesOf(schema)?.map((value) => (value === null ? "null" : typeof value)) ?? [schema.type ?? []].flat();
  return types.length > 0
    ? [...new Set(types.map((type) => (type === "integer" ? "number" : String(type))))]
    : undefined;
}

/** Lists the values of an enum or a constant, if they can be compared as they are. */
function valuesOf(schema: Schema): unknown[] | undefined {
  const values = "const" in schema ? [schema.const] : listOf(schema.enum);
  return values.length > 0 && values.every((value) => value === null || typeof value !== "object")
    ? values
    : undefined;
}

/** In a tuple, `items` describes only the items after the fixed ones. */
function itemsOf(schema: Schema): unknown {
  return schema.prefixItems === undefined ? schema.items : undefined;
}

function describe(choices: Schema[]): string {
  const names = choices.flatMap(
    (schema) =>
      valuesOf(schema)?.map((value) => (typeof value === "string" ? quote(value) : String(value))) ??
      (typesOf(schema) ?? []).map((type) => typeNames.get(type) ?? quote(type)),
  );
  const distinct = [...new Set(names)];
  return [...distinct.slice(0, 6), ...(distinct.length > 6 ? ["others"] : [])].join(" or ");
}

const typeNames = new Map([
  ["string", "a string"],
  ["number", "a number"],
  ["boolean", "a boolean"],
  ["object", "an object"],
  ["array", "an array"],
  ["null", "null"],
]);

function schemaOf(value: unknown): Schema {
  return typeof value === "object" && value !== null && !Array.isArray(value) ? (value as Schema) : {};
}

function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}
