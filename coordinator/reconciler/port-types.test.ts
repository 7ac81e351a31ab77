import { expect, test } from "vitest";
import { z } from "zod";
import { mismatch } from "./port-types.ts";

const compare = (output: z.ZodType, input: z.ZodType) =>
  mismatch(
    z.toJSONSchema(output, { unrepresentable: "any" }),
    z.toJSONSchema(input, { io: "input", unrepresentable: "any" }),
  );
const [text, number] = [z.string(), z.number()];
const a = (type: z.ZodType) => z.object({ a: type });
const tree: z.ZodType = z.lazy(() => z.object({ left: tree, right: tree }));

test.each<[z.ZodType, z.ZodType, string, string, string]>([
  [text, number, "", "a string", "a number"],
  [a(text), a(number.optional()), "a", "a string", "a number"],
  [a(text), z.object({ b: number }), "b", "missing", "a number"],
  [a(z.enum(["x", "y"])), a(z.literal("z")), "a", '"x" or "y"', '"z"'],
  [a(z.array(a(text))), a(z.array(a(z.boolean()))), "a[].a", "a string", "a boolean"],
  [z.array(a(text)), a(number), "a", "a string", "a number"],
  [a(text.nullable()), a(number), "a", "a string or null", "a number"],
  [a(text.meta({ id: "name" })), a(number), "a", "a string", "a number"],
  [a(z.array(text)), a(text), "a", "an array", "a string"],
])("what can never fit is found (%#)", (output, input, field, sent, wanted) => {
  expect(compare(output, input)).toEqual({ field, sent, wanted });
});

test.each<[z.ZodType, z.ZodType]>([
  [number, z.int()],
  [a(text), z.array(a(text))],
  [z.array(a(text)), a(text)],
  [z.array(text), z.array(z.array(text))],
  [z.looseObject({}), a(text)],
  [z.object({}), a(text.default(""))],
  [z.object({}), a(z.unknown())],
  [a(text.optional()), a(number.optional())],
  [a(text.optional()), a(number.nullable())],
  [a(z.union([text, number])), a(number)],
  [z.enum(["x", "y"]), z.enum(["y", "z"])],
  [text, z.enum(["x"])],
  [a(z.date()), a(z.date())],
  [a(z.tuple([text], number)), a(z.array(text))],
  [tree, tree],
])("what might fit is let pass (%#)", (output, input) => {
  expect(compare(output, input)).toBeUndefined();
});

test.each([undefined, null, true, 7, [], { $ref: "#" }, { anyOf: [] }, { $ref: "#/$defs/constructor" }])(
  "%j says nothing",
  (schema) => {
    expect([mismatch(schema, { type: "string" }), mismatch({ type: "string" }, schema)]).toEqual([
      undefined,
      undefined,
    ]);
  },
);
