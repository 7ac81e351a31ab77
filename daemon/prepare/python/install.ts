/** The commands that make a node's Python environment: uv's if the machine has it, and else those of venv and pip. */
import { join } from "node:path";
import type { Step } from "../../launch/step.ts";
import type { Recipe } from "./recipe.ts";

/** `python` is an interpreter's path. For uv it may also be a version, which uv then finds or downloads. */
export function installSteps(recipe: Recipe, folder: string, python: string, uv: string | undefined): Step[] {
  const env = uv ? withIndexesOfPip(recipe.env) : recipe.env;
  const step = (title: string, program: string, ...args: string[]): Step => ({
    title: `"${title}"`,
    program,
    args,
    cwd: recipe.cwd,
    env,
    downloads: true,
    writes: [folder],
  });
  const own = join(folder, "bin", "python");
  const install = (args: string[]): Step =>
    uv
      ? step("uv pip install", uv, "pip", "install", "--python", own, ...args)
      : step("pip install", own, "-I", "-m", "pip", "install", "--disable-pip-version-check", ...args);
  return [
    uv
      ? step("uv venv", uv, "venv", "--no-project", "--python", python, folder)
      : step("python -m venv", python, "-I", "-m", "venv", folder),
    ...(recipe.requirements.length > 0 ? [install(recipe.requirements)] : []),
    // It comes last and alone, so that the node's own version is kept, and a file with hashes need not list it.
    install(["pyarrow"]),
  ];
}

/** uv does not read pip's variables, and would fetch a private package's name from the public index. */
function withIndexesOfPip(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  return { UV_INDEX_URL: env.PIP_INDEX_URL, UV_EXTRA_INDEX_URL: env.PIP_EXTRA_INDEX_URL, ...env };
}
