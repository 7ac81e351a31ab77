/** Gives a node its own Python environment: the one in the machine's cache that has the same content, or a new one. */
import { HeadraceError } from "../../../graph/errors.ts";
import type { Launcher } from "../../confinement/launcher.ts";
import { findOnPath } from "../../launch/programs.ts";
import type { Step } from "../../launch/step.ts";
import { type Lease, type SharedEntry, sharedLease } from "../cache-lease.ts";
import { installSteps } from "./install.ts";
import { findPython } from "./interpreters.ts";
import type { Recipe } from "./recipe.ts";

interface Site extends Pick<SharedEntry, "fallback" | "signal" | "onWait"> {
  launcher: Launcher;
  /** The daemon's own variables. */
  env: NodeJS.ProcessEnv;
  /** Tells the dataflow from others. */
  owner: unknown[];
  run(step: Step): Promise<void>;
}

export async function leaseEnvironment(recipe: Recipe, site: Site): Promise<Lease> {
  const { launcher, env, owner, run, ...entry } = site;
  const uv = findOnPath("uv", env);
  const found = await findPython(recipe.version, env);
  const python = Array.isArray(found) ? undefined : found;
  // What a confined uv downloads is gone with the dataflow, and would leave the environment without its interpreter.
  if (Array.isArray(found) && (!uv || launcher.confines)) {
    const others = found.length > 0 ? `only ${found.join(" and ")}` : "none";
    const advice = launcher.confines
      ? ", since none is downloaded for a confined node"
      : ", or uv, which downloads it";
    throw new HeadraceError(
      "failed",
      `it needs Python ${recipe.version ?? 3}, but the daemon's PATH has ${others}. Install that version${advice}.`,
    );
  }
  launcher.admit([...(python?.paths ?? []), ...(uv ? [uv] : [])]);
  const interpreter = python?.executable ?? recipe.version ?? "3";
  return sharedLease("environments", {
    ...entry,
    // A confined node can write to its environment, so no other dataflow may be given that.
    identity: [recipe.digest, interpreter, python?.version, launcher.confines && owner],
    witness: "bin/python",
    async fill(folder) {
      for (const step of installSteps(recipe, folder, interpreter, uv)) await run(step);
    },
  });
}
