/** Reads the inline metadata of a Python script, which PEP 723 defines. */
import { z } from "zod";
import { HeadraceError, messageOf } from "../../../graph/errors.ts";
import { type GraphNode, pythonVersionPattern, requirementPattern } from "../../../graph/graph.ts";
import { quote } from "../../../graph/problems.ts";

const BLOCK = /^# \/\/\/ script\n((?:#(?: .*)?\n)*)# \/\/\/$/m;

const metadataSchema = z.object({
  dependencies: z.array(z.string().regex(requirementPattern, "each must be one package")).optional(),
  "requires-python": z.string().regex(pythonVersionPattern, 'write a range such as ">=3.10"').optional(),
});

/** Undefined if the script has none. `name` is the script's, for messages. */
export async function inlineMetadataOf(source: string, name: string): Promise<GraphNode["python"]> {
  const text = source.replace(/^\uFEFF/, "").replaceAll("\r\n", "\n");
  const block = BLOCK.exec(text);
  if (!block) return undefined;
  const line = text.slice(0, block.index).split("\n").length;
  const failure = (cause: string) =>
    new HeadraceError(
      "failed",
      `the inline metadata at line ${line} of ${quote(name)} is not valid: ${cause}`,
    );
  const { parse } = await import("smol-toml");
  let table: unknown;
  try {
    table = parse((block[1] ?? "").replace(/^# ?/gm, ""));
  } catch (error) {
    throw failure(messageOf(error));
  }
  const { data, error } = metadataSchema.safeParse(table);
  if (!data)
    throw failure(error.issues.map(({ path, message }) => `${path.join(".")}: ${message}`).join("; "));
  return { packages: data.dependencies, version: data["requires-python"] };
}
