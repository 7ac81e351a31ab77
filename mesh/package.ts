/** Where the installed package is. This file and every bundle in `dist/` sit one folder below its root. */
import { readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

export const packageRoot = fileURLToPath(new URL("..", import.meta.url));

export function distFile(name: string): string {
  return join(packageRoot, "dist", name);
}

/** What `node` needs to run an author's files. */
export function loaderFlags(): string[] {
  return ["--import", pathToFileURL(distFile("register.js")).href];
}

export function packageVersion(): string {
  return JSON.parse(readFileSync(join(packageRoot, "package.json"), "utf8")).version;
}

/** The user's own Headrace folder: local coordinators' addresses, caches, and the data of `up`. */
export function homeFolder(): string {
  return process.env.HEADRACE_HOME || join(homedir(), ".headrace");
}
