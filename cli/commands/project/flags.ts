/** `headrace flags`: what a compiler needs to build a node against this copy of Headrace. */
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { HeadraceError } from "../../../graph/errors.ts";
import { packageRoot } from "../../../mesh/package.ts";
import { defineCommand } from "../../arguments/options.ts";
import { plainPath } from "../../scaffold/plain-path.ts";
import { print } from "../../terminal/output.ts";

const bindings = join(packageRoot, "node-api");

export const flags = defineCommand({
  command: "flags <language>",
  describe: "Print the compiler flags for a node in C, C++ or Rust",
  builder: (yargs) =>
    yargs
      .positional("language", {
        choices: ["c", "cpp", "rust", "dora"] as const,
        demandOption: true,
        describe: "The node's language, or dora for Rust that is written against dora's crates",
      })
      .options({ include: { type: "boolean", describe: "Only the include flags, as an operator needs" } })
      .example("cc node.c $($0 flags c) -o node", "Build a C node")
      .example("cc -shared -fPIC op.c $($0 flags c --include) -o libop.so", "Build a C operator")
      .example('cargo build --config "$($0 flags rust)"', "Build a Rust node or operator")
      .example('cargo build --config "$($0 flags dora)"', "Build one that uses dora-node-api"),

  handler({ language, include }) {
    if (language === "c" || language === "cpp") return print(compilerFlags(language, include).join(" "));
    if (include) throw new HeadraceError("invalid", "--include is for c and cpp. Rust has no include flags.");
    if (language === "dora") return print(join(bindings, "rust", "dora", "patch.toml"));
    print(`patch.crates-io.headrace.path=${JSON.stringify(join(bindings, "rust"))}`);
  },
});

function compilerFlags(language: "c" | "cpp", onlyIncludes = false): string[] {
  const root = plainPath(bindings);
  const includes = [...new Set([language, "c"])].map((each) => `-I${join(root, each, "include")}`);
  if (onlyIncludes) return includes;
  const folder = join(root, "c", "src");
  const sources = readdirSync(folder)
    .filter((name) => name.endsWith(".c"))
    .sort()
    .map((name) => join(folder, name));
  // A C++ compiler refuses -std=c++17 for a file that it takes as C, so the sources are valid as both.
  return [...includes, ...(language === "c" ? sources : ["-x", "c++", ...sources, "-x", "none"]), "-pthread"];
}
