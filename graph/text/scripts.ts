/** Several build scripts as one. */

/** Each runs once, however often it is given, and in a subshell so that a `cd` ends with it. */
export function joinScripts(given: (string | null | undefined)[]): string | undefined {
  const scripts = [...new Set(given)].filter((script) => script?.trim());
  // A subshell may not be empty, and a script may be all comments.
  return scripts.length > 1
    ? scripts.map((script) => `(:\n${script}\n)`).join("\n")
    : (scripts[0] ?? undefined);
}
