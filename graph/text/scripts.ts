/** Build scripts: several as one, and whether one runs pip. */

/** Each runs once, however often it is given, and in a subshell so that a `cd` ends with it. */
export function joinScripts(given: (string | null | undefined)[]): string | undefined {
  const scripts = [...new Set(given)].filter((script) => script?.trim());
  // A subshell may not be empty, and a script may be all comments.
  return scripts.length > 1
    ? scripts.map((script) => `(:\n${script}\n)`).join("\n")
    : (scripts[0] ?? undefined);
}

/** Only where a command begins, and by its bare name: `.venv/bin/pip` has a virtualenv already. */
const PIP =
  /(?:^|[;&|({]|\b(?:then|else|do) )[ \t]*(?:\w+=[^\s;&|({]* +){0,20}(?:pip[\d.]*|python[\d.]* +-m +pip|uv +pip)\s/m;

export function runsPip({ build = "" }: { build?: string }): boolean {
  return PIP.test(build);
}
