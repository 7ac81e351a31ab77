/** Compiles test programs with the flags that users get, and with every warning as an error. */
import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect } from "vitest";
import { headrace, needs, spawnProcess, temporaryFolder } from "../../harness/index.ts";

export const SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-g1"];

export const here = (name: string) => fileURLToPath(new URL(name, import.meta.url));

export function needsCompilers(): boolean {
  const available = ["cc", "c++"].every((compiler) => spawnSync(compiler, ["--version"]).status === 0);
  needs(available, "Install a C and a C++ compiler, as `cc` and `c++`.");
  return available;
}

export async function compile(language: "c" | "cpp", files: string[], flags: string[] = []): Promise<string> {
  const program = join(temporaryFolder(), "program");
  const printed = await headrace(["flags", language]);
  const { code, stderr } = await spawnProcess([
    ...(language === "c" ? ["cc", "-std=c99"] : ["c++", "-std=c++17"]),
    ...["-Wall", "-Wextra", "-Wpedantic", "-Werror", ...flags, "-o", program],
    ...files.map(here),
    ...printed.stdout.trim().split(/\s+/),
  ]).exited;
  expect(code, stderr).toBe(0);
  return program;
}
