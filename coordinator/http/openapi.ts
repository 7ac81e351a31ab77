/** Describes the declared routes in OpenAPI 3.1. */
import { z } from "zod";
import { packageVersion } from "../../mesh/package.ts";
import { errorBodySchema } from "../../mesh/protocol/api.ts";
import { audiences, type Route } from "./routes.ts";

export function openApiOf(routes: Route[]): Record<string, unknown> {
  const schemas: Record<string, unknown> = {};
  const contentOf = (name: string, content: Route["answer"], io: "input" | "output"): object => {
    if (typeof content === "string") return { [content]: {} };
    const place = `#/components/schemas/${name}`;
    // A schema that refers to itself does so from its own root, which is not the document's.
    schemas[name] = JSON.parse(JSON.stringify(jsonSchemaOf(content, io)), (key, value) =>
      key === "$ref" ? value.replace("#", place) : value,
    );
    return { "application/json": { schema: { $ref: place } } };
  };
  const refusal = { description: "A refusal", content: contentOf("refusal", errorBodySchema, "output") };

  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) {
    const id = operationIdOf(route);
    const path = route.path.replace(/:(\w+)/g, "{$1}");
    paths[path] = {
      ...paths[path],
      [route.method.toLowerCase()]: {
        operationId: id,
        summary: route.does,
        description: `Tokens: ${["admin", ...audiences[route.for]].join(", ")}.`,
        parameters: parametersOf(route),
        requestBody: route.body && { required: true, content: contentOf(`${id}Body`, route.body, "input") },
        responses: {
          200: {
            description: "Success",
            content: {
              ...contentOf(`${id}Answer`, route.answer, "output"),
              ...(route.alternative && { [route.alternative]: {} }),
            },
          },
          default: refusal,
        },
      },
    };
  }
  return {
    openapi: "3.1.0",
    info: { title: "Headrace", version: packageVersion() },
    security: [{ token: [] }],
    paths,
    components: { securitySchemes: { token: { type: "http", scheme: "bearer" } }, schemas },
  };
}

/** Objects are left open, since a later release may add to them. */
function jsonSchemaOf(schema: z.ZodType, io: "input" | "output"): z.core.JSONSchema.BaseSchema {
  const { $schema: _, ...rest } = z.toJSONSchema(schema, {
    io,
    override({ jsonSchema }) {
      if (jsonSchema.additionalProperties === false) delete jsonSchema.additionalProperties;
    },
  });
  return rest;
}

/** `GET /api/v1/dataflows/:dataflow/runs` is `getDataflowsDataflowRuns`. */
function operationIdOf({ method, path }: Route): string {
  const words = path.replace("/api/v1", "").match(/\w+/g) ?? [];
  return method.toLowerCase() + words.map((word) => word.charAt(0).toUpperCase() + word.slice(1)).join("");
}

function parametersOf({ path, query }: Route): object[] {
  const { properties = {}, required = [] } = query ? jsonSchemaOf(query, "input") : {};
  return [
    ...[...path.matchAll(/:(\w+)/g)].map(([, name]) => ({
      name,
      in: "path",
      required: true,
      schema: { type: "string" },
    })),
    ...Object.entries(properties).map(([name, schema]) => ({
      name,
      in: "query",
      required: required.includes(name),
      schema,
    })),
  ];
}
