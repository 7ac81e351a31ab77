/** Gives builds and nodes the daemon's own `headrace`, however that was installed. */
import { mkdirSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { distFile } from "../../mesh/package.ts";

/** Writes the command below the daemon's data folder, and returns `env` with it first on PATH. */
export function withOwnCommand(env: NodeJS.ProcessEnv, dataFolder: string): NodeJS.ProcessEnv {
  const folder = join(dataFolder, "bin");
  const command = [process.execPath, distFile("cli.js")].map((word) => `'${word.replaceAll("'", "'\\''")}'`);
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, "headrace"), `#!/bin/sh\nexec ${command.join(" ")} "$@"\n`, { mode: 0o755 });
  return { ...env, PATH: folder + delimiter + (env.PATH ?? "/usr/bin:/bin") };
}
