/** The folder in which nodes keep what should outlive their dataflow, such as a model's weights. */
import { accessSync, constants, existsSync, mkdirSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { homeFolder } from "../../mesh/package.ts";

/** The variables for the machine's cache. `env` is the daemon's, and `fallback` is for a home that cannot be written. */
export function machineCacheVariables(env: NodeJS.ProcessEnv, fallback: string): NodeJS.ProcessEnv {
  const usual = resolve(homeFolder(), "cache", "nodes");
  const folder = env.HEADRACE_CACHE
    ? resolve(env.HEADRACE_CACHE)
    : ([usual, fallback].find(makeWritable) ?? usual);
  if (env.HEADRACE_CACHE) makeWritable(folder);
  if (env.HF_HOME) return { HEADRACE_CACHE: folder };
  // Hugging Face keeps a login in its home, and the machine's user should not have to log in again.
  const token = join(env.XDG_CACHE_HOME || join(homedir(), ".cache"), "huggingface", "token");
  return {
    ...cacheVariables(folder),
    ...(!env.HF_TOKEN_PATH && existsSync(token) && { HF_TOKEN_PATH: token }),
  };
}

export function cacheVariables(folder: string): NodeJS.ProcessEnv {
  return { HEADRACE_CACHE: folder, HF_HOME: join(folder, "huggingface") };
}

function makeWritable(folder: string): boolean {
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    accessSync(folder, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}
