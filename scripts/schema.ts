/** Writes dataflow.schema.json and the key tables in the docs, from the schemas in graph/. */
import { readFile, writeFile } from "node:fs/promises";
import { jsonSchemaText, withKeyTables } from "../graph/schema/reference.ts";

await writeFile("dataflow.schema.json", jsonSchemaText());
for (const page of ["docs/reference/dataflow-file.md", "docs/guides/ros2.md"])
  await writeFile(page, withKeyTables(await readFile(page, "utf8")));
