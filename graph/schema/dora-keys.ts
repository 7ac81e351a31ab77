/** The keys of dora's that Headrace does not act on. Each gets a warning, or an error if the result depends on it. */
import { z } from "zod";
import type { Written } from "../parse/written.ts";
import type { Issue } from "../problems.ts";
import { quote } from "../problems.ts";

const reasons = {
  debug: "any output can be watched without it",
  _unstable_debug: "any output can be watched without it",
  health_check_interval: `each "health_check_timeout" has a timer of its own`,
  output_framing: "every message is an Arrow IPC stream",
  output_metadata: "the keys of metadata are not checked",
  pattern: "the keys of metadata are not checked",
  shared_memory_pool_size: "shared memory grows as it is needed",
  finish_grace_secs: "a node has as long as it needs once its inputs have closed",
  distribute: "each machine builds its own nodes",
};
type Ignored = keyof typeof reasons;

function ignored<Key extends Ignored>(...keys: Key[]) {
  const entries = keys.map((key) => [key, z.unknown().describe(`Ignored, with a warning: ${reasons[key]}.`)]);
  return Object.fromEntries(entries) as Record<Key, z.ZodUnknown>;
}

function refused(advice: string) {
  return z
    .unknown()
    .refine(() => false, `Headrace does not have this feature of dora's. ${advice}`)
    .describe(`Refused. ${advice}`);
}

export const unusedTopKeys = ignored("debug", "_unstable_debug", "health_check_interval");
export const unusedDeployKeys = ignored("distribute");
export const unusedOperatorKeys = ignored("output_framing", "output_metadata", "pattern");
export const unusedNodeKeys = {
  ...unusedOperatorKeys,
  ...ignored("shared_memory_pool_size", "finish_grace_secs"),
  hub: refused(`Give the package's "git", "build" and "path".`),
};

/** What only a file written for dora has reason to hold. */
export type DoraKey = Ignored | keyof typeof unusedNodeKeys | "path_sha256" | "startup_timeout";

/** A warning for each ignored key in these mappings. */
export function warningsFor(mappings: (Written<object> | undefined)[]): Issue[] {
  return mappings.flatMap((mapping) =>
    Object.entries(mapping?.value ?? {})
      .filter(([key, value]) => Object.hasOwn(reasons, key) && value !== null && value !== undefined)
      .map(([key]) => ({
        path: [...(mapping?.path ?? []), key],
        inKey: true,
        message: `Headrace ignores dora's ${quote(key)}: ${reasons[key as Ignored]}.`,
      })),
  );
}
