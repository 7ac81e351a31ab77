/** Finds a Python of the version that a node asks for, among those on the daemon's PATH. */
import { findAllOnPath } from "../../launch/programs.ts";
import { describePython, interpreterOf, type Python } from "../../launch/python.ts";

/** The first that fits, or else the versions that there are. The daemon's own goes first, and then the newest. */
export async function findPython(
  wanted: string | undefined,
  env: NodeJS.ProcessEnv,
): Promise<Python | string[]> {
  const minorOf = (path: string): number => Number(/\.(\d+)$/.exec(path)?.[1] ?? 0);
  const others = findAllOnPath(/^python3(\.\d+)?$/, env).sort((a, b) => minorOf(b) - minorOf(a));
  const seen = new Set<string>();
  for (const candidate of new Set([interpreterOf(env), ...others])) {
    // A name proves nothing: it may be a version manager's script for a Python that is not enabled.
    const python = await describePython(candidate, env);
    if (python && (wanted === undefined || satisfies(python.version, wanted))) return python;
    if (python) seen.add(python.version);
  }
  return [...seen];
}

/** `wanted` is a list of PEP 440's comparisons. A bare version, such as 3.12, stands for all of its releases. */
export function satisfies(version: string, wanted: string): boolean {
  const own = version.split(".").map(Number);
  return wanted.split(",").every((clause) => {
    const [, operator, digits = "", wildcard] = /^\s*([<>=!~]*)\s*(\d+(?:\.\d+)*)(\.\*)?/.exec(clause) ?? [];
    const other = digits.split(".").map(Number);
    const order = own.map((part, index) => part - (other[index] ?? 0)).find((gap) => gap !== 0) ?? 0;
    const startsWith = (parts: number[]): boolean => parts.every((part, index) => own[index] === part);
    const equal = wildcard || !operator ? startsWith(other) : order === 0;
    const results: Record<string, boolean> = {
      "!=": !equal,
      "<": order < 0,
      "<=": order <= 0,
      ">": order > 0,
      ">=": order >= 0,
      "~=": order >= 0 && startsWith(other.slice(0, -1)),
    };
    return results[operator ?? ""] ?? equal;
  });
}
