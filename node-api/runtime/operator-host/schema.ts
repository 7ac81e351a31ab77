/** The types that authors give to ports and parameters. Any Standard Schema will do; zod's are. */

import type { Untyped } from "../inputs/events.ts";

export interface Schema<Output = unknown, Input = unknown> {
  readonly "~standard": {
    readonly validate: (value: unknown) => Verdict<Output> | Promise<Verdict<Output>>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

type Verdict<Output> =
  { readonly value: Output; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

/** Returns the value as the schema makes it. `subject` names it in the error. */
export function conform<Output>(schema: Schema<Output>, value: unknown, subject: string): Output {
  const verdict = schema["~standard"].validate(value);
  if (verdict instanceof Promise) throw new Error(`the type of ${subject} must not check asynchronously`);
  if (!verdict.issues) return verdict.value;
  const problems = verdict.issues.slice(0, 10).map(({ message, path = [] }) => {
    const place = path.map((step) => String(typeof step === "object" ? step.key : step)).join(".");
    return place ? `${place}: ${message}` : message;
  });
  throw new Error(`${subject} does not fit its type: ${problems.join("; ")}`);
}

/** zod describes a field that it coerces by the type that comes out, although more than that may go in. */
function loosen({
  zodSchema,
  jsonSchema,
}: {
  zodSchema: Untyped;
  jsonSchema: Record<string, unknown>;
}): void {
  const { coerce, type, in: first } = zodSchema._zod.def;
  if (!coerce && type !== "catch" && first?._zod.def.type !== "transform") return;
  for (const key of Object.keys(jsonSchema)) delete jsonSchema[key];
}

/** What it takes in or gives out, as JSON Schema, where the library can say. */
export function jsonSchemaOf(schema: Schema | undefined, side: "input" | "output"): unknown {
  type Converter = Record<typeof side, (options: object) => unknown>;
  try {
    const converter = (schema?.["~standard"] as { jsonSchema?: Converter } | undefined)?.jsonSchema;
    return converter?.[side]({
      target: "draft-2020-12",
      libraryOptions: { unrepresentable: "any", override: side === "input" ? loosen : undefined },
    });
  } catch {
    return undefined;
  }
}
