/** Builds a crate of the tests as a user would, against the binding that `flags` names. */
import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { expect } from "vitest";
import { headrace, needs, spawnProcess } from "../../harness/index.ts";
import { cargoTarget } from "../../harness/peers.ts";

export function needsCargo(): boolean {
  const available = spawnSync("cargo", ["--version"]).status === 0;
  needs(available, "Install Rust 1.88 or later, from https://rustup.rs.");
  return available;
}

/** The crate beside this file, or the one that is written for dora. Returns the folder of what it built. */
export async function buildRust(api: "rust" | "dora" = "rust"): Promise<string> {
  const flags = (await headrace(["flags", api])).stdout.trim();
  const { code, stderr } = await spawnProcess(["cargo", "build", "--locked", "--config", flags], {
    cwd: join(import.meta.dirname, api === "dora" ? "../rust-dora" : "."),
    env: { CARGO_TARGET_DIR: cargoTarget },
  }).exited;
  expect(code, stderr).toBe(0);
  return join(cargoTarget, "debug");
}
