/** A user's project, written into a temporary folder. */
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { stringify } from "yaml";
import { temporaryFolder } from "./cleanup.ts";

/** Returns the folder. An object is written as YAML, or as JSON in a `.json` file. `#!` makes an executable. */
export function project(files: Record<string, string | Uint8Array | object>): string {
  const folder = temporaryFolder();
  for (const [name, content] of Object.entries(files)) {
    const file = join(folder, name);
    mkdirSync(dirname(file), { recursive: true });
    if (typeof content === "string")
      writeFileSync(file, content, { mode: content.startsWith("#!") ? 0o755 : 0o644 });
    else if (content instanceof Uint8Array) writeFileSync(file, content);
    else if (name.endsWith(".json")) writeFileSync(file, JSON.stringify(content));
    else writeFileSync(file, stringify(content, { aliasDuplicateObjects: false }));
  }
  return folder;
}
