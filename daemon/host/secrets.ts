/** The secrets that this machine holds for nodes: in the daemon's environment, or each in a file of its own. */
import { readFileSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { HeadraceError, messageOf, systemCodeOf } from "../../graph/errors.ts";
import type { GraphNode } from "../../graph/graph.ts";
import { formatBytes } from "../../graph/text/quantities.ts";
import { SECRET_PREFIX, secretsIn } from "../../graph/text/variables.ts";
import type { Redactor } from "../logs/redactor.ts";

/** Linux refuses to start a program with a variable of twice this size. */
const MAX_BYTES = 64 * 2 ** 10;

export class Secrets {
  readonly #env: NodeJS.ProcessEnv;
  readonly #folder: string;

  constructor(env: NodeJS.ProcessEnv, dataFolder: string) {
    this.#env = env;
    this.#folder = resolve(env.HEADRACE_SECRETS_DIR || join(dataFolder, "secrets"));
  }

  /**
   * Returns the secrets that the node's `env` names, as `expandVariables` looks for them. Each is added to the
   * redactor.
   */
  variablesFor({ env }: Pick<GraphNode, "env">, redactor: Redactor): Record<string, string> {
    const variables: Record<string, string> = {};
    for (const name of new Set(Object.values(env).flatMap(secretsIn))) {
      const secret = this.#read(name);
      redactor.add(name, secret);
      variables[SECRET_PREFIX + name] = secret;
    }
    return variables;
  }

  /** A file is read anew each time, so that a node's next attempt gets a changed value. */
  #read(name: string): string {
    const variable = SECRET_PREFIX + name;
    const file = join(this.#folder, name);
    try {
      return this.#env[variable] || textOf(file);
    } catch (error) {
      const problem =
        systemCodeOf(error) === "ENOENT"
          ? `is not set. Write it to ${file}, or start the daemon with ${variable}.`
          : `cannot be read from ${file}: ${messageOf(error)}.`;
      throw new HeadraceError("failed", `the secret "${name}" ${problem}`);
    }
  }
}

function textOf(file: string): string {
  const stats = statSync(file);
  if (!stats.isFile()) throw new Error("it is not a regular file");
  if (stats.size > MAX_BYTES) throw new Error(`it is larger than ${formatBytes(MAX_BYTES)}`);
  const bytes = readFileSync(file);
  const text = bytes.toString();
  if (text.includes("\0") || !bytes.equals(Buffer.from(text)))
    throw new Error("a variable can hold only text, so encode it, as with base64");
  // Editors and `echo` end a file with a line break.
  return text.replace(/\r?\n$/, "");
}
