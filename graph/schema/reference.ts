/** The dataflow file's keys as a JSON Schema for editors, and as tables for the docs. */
import { z } from "zod";
import {
  customKeys,
  deployKeys,
  documentKeys,
  extensionKey,
  inputKeys,
  moduleHeaderKeys,
  moduleUseKeys,
  nodeKeys,
  operatorKeys,
  resourcesKeys,
} from "./document.ts";
import { pythonKeys } from "./python-keys.ts";
import { qosKeys, ros2Keys } from "./ros2-keys.ts";

type JsonSchema = z.core.JSONSchema.JSONSchema;

const sections = new Map<string, z.ZodType>([
  ["dataflow", documentKeys(nodeKeys)],
  ["node", nodeKeys],
  ["operator", operatorKeys],
  ["module", moduleHeaderKeys],
  ["use", moduleUseKeys],
  ["input", inputKeys],
  ["deploy", deployKeys],
  ["resources", resourcesKeys],
  ["python", pythonKeys],
  ["custom", customKeys],
  ["ros2", ros2Keys],
  ["qos", qosKeys],
]);

export function jsonSchemaText(): string {
  const { $schema, ...schema } = toJsonSchema(documentKeys(nodeKeys));
  const patternProperties = { [extensionKey.source]: { description: "Ignored: a place for YAML anchors." } };
  return `${JSON.stringify({ $schema, title: "Headrace dataflow", ...schema, patternProperties }, null, 2)}\n`;
}

/** Rewrites what lies between each `<!-- keys: SECTION -->` and the next `<!-- end -->`. */
export function withKeyTables(markdown: string): string {
  return markdown.replace(/(<!-- keys: (\w+) -->\n).*?(<!-- end -->)/gs, (_, start, name, end) => {
    const section = sections.get(name);
    if (!section) throw new Error(`the dataflow file has no section "${name}"`);
    return `${start}${table(toJsonSchema(section))}\n${end}`;
  });
}

/** Draft 7 is the newest that every YAML editor plug-in reads. */
function toJsonSchema(schema: z.ZodType): JsonSchema {
  return z.toJSONSchema(schema, { io: "input", target: "draft-7" });
}

function table({ properties = {}, required = [] }: JsonSchema): string {
  const rows = Object.entries(properties).map(([key, property]) => {
    const { description } = property as JsonSchema;
    return `| \`${key}\` | ${required.includes(key) ? "Required. " : ""}${description} |`;
  });
  return ["| Key | Meaning |", "| --- | --- |", ...rows].join("\n");
}
