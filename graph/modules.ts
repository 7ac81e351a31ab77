/** The step between reading a file and compiling it, where modules are to be written out. */
import type { Source } from "./yaml.ts";

export async function expandModules(source: Source, _file: string): Promise<Source> {
  return source;
}
