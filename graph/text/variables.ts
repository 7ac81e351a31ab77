/** Environment variables in a node's `path` and `env`. They are expanded on the node's machine. */
import { HeadraceError } from "../errors.ts";
import { quote } from "../problems.ts";

/** `${secret:NAME}` stands for the variable of this prefix and that name, which no node inherits. */
export const SECRET_PREFIX = "HEADRACE_SECRET_";

/** `$$`, `$NAME`, `${NAME}`, `${NAME:-default}` or `${secret:NAME}`; failing those, a `${` that starts none of them. */
const reference =
  /\$(?:\$|([A-Za-z_]\w*)|\{([A-Za-z_]\w*)(?::-((?:(?!\$\{)[^}])*))?\}|\{secret:(\w[\w.-]*)\}|\{)/g;

/** As in a shell, a default also replaces an empty value, and any other `$` stays as it is. */
export function expandVariables(text: string, env: Record<string, string | undefined>): string {
  return substitute(text, (name) => (Object.hasOwn(env, name) ? env[name] : undefined));
}

/** Throws if `text` could not be expanded on any machine. */
export function checkVariables(text: string): void {
  substitute(text, () => "");
}

/** The names of the secrets that `text` refers to. */
export function secretsIn(text: string): string[] {
  return [...text.matchAll(reference)].flatMap((match) => match[4] ?? []);
}

function substitute(text: string, lookUp: (name: string) => string | undefined): string {
  return text.replace(
    reference,
    (match, bare?: string, braced?: string, fallback?: string, secret?: string) => {
      if (match === "$$") return "$";
      const name = bare ?? braced ?? (secret && SECRET_PREFIX + secret);
      if (name === undefined) {
        // The text may be a secret, so the message does not repeat it.
        throw new HeadraceError(
          "invalid",
          `"\${" must start \${NAME}, \${NAME:-default} or \${secret:NAME}, and these do not nest. Write $$ for a dollar sign.`,
        );
      }
      const value = lookUp(name);
      if (fallback !== undefined && !value) return substitute(fallback, lookUp);
      if (value !== undefined) return value;
      throw new HeadraceError(
        "invalid",
        `the variable ${quote(name)} is not set. Set it, give a default as \${${name}:-value}, or write $$ for a dollar sign.`,
      );
    },
  );
}

/** For text that a machine will expand variables in. */
export function escapeDollars(text: string): string {
  return text.replaceAll("$", () => "$$");
}
