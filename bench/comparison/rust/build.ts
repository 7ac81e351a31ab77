/** Builds the Rust workload, against dora's own crates or against Headrace's. The first time takes minutes. */
import { execFileSync } from "node:child_process";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { packageRoot } from "../../../mesh/package.ts";
import { rustWorkloads } from "../../../tests/harness/peers.ts";

/** Returns the program. Each build has its own copy of the source, since the two need different lock files. */
export function buildWorkload(against: "dora" | "headrace"): string {
  const cwd = join(rustWorkloads, against);
  for (const file of ["Cargo.toml", "workload.rs"])
    cpSync(join(packageRoot, "bench/comparison/rust", file), join(cwd, file), { preserveTimestamps: true });
  const patch =
    against === "headrace" ? ["--config", join(packageRoot, "node-api/rust/dora/patch.toml")] : [];
  execFileSync("cargo", ["build", "-q", "--release", "--target-dir", "target", ...patch], {
    cwd,
    stdio: ["ignore", 2, 2],
  });
  return join(cwd, "target/release/workload");
}
