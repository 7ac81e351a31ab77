/** Writes dataflow.schema.json and the key tables in docs/dataflow-file.md from graph/document.ts. */
import { readFile, writeFile } from "node:fs/promises";
import { jsonSchemaText, withKeyTables } from "../graph/reference.ts";

const page = new URL("../docs/dataflow-file.md", import.meta.url);
await writeFile(new URL("../dataflow.schema.json", import.meta.url), jsonSchemaText());
await writeFile(page, withKeyTables(await readFile(page, "utf8")));
