/** `npm run peers [NAME...]`: builds the real programs that tests talk to, once for each user. Prints where they are. */
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { messageOf, systemCodeOf } from "../graph/errors.ts";
import {
  type CondaPeer,
  cargoTarget,
  condaPeers,
  type GoPeer,
  huggingFaceHome,
  modelVirtualenv,
  npmPeers,
  peers,
  rosVirtualenv,
  searchVirtualenv,
  virtualenv,
} from "../tests/harness/peers.ts";

function build({ file, command, version, toolchain }: GoPeer): void {
  mkdirSync(dirname(file), { recursive: true });
  const folder = mkdtempSync(`${file}-build-`);
  // A Go that is too old for the peer fetches a newer one through the module proxy.
  const env = { ...process.env, GOTOOLCHAIN: "auto", GOWORK: "off" };
  const go = (...args: string[]) => execFileSync("go", args, { cwd: folder, env, stdio: ["ignore", 2, 2] });
  try {
    go("mod", "init", "peer");
    go("get", `go@${toolchain}`);
    go("get", "-tool", `${command}@${version}`);
    go("build", "-o", "built", command);
    // An interrupted build must not pass for a finished one.
    renameSync(join(folder, "built"), file);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

function run(program: string, args: string[], options?: { cwd: string; env: NodeJS.ProcessEnv }): void {
  execFileSync(program, args, { stdio: ["ignore", 2, 2], ...options });
}

function pipInstall(folder: string, ...args: string[]): void {
  const pip = join(folder, "bin", "pip");
  if (!existsSync(pip)) run("python3", ["-m", "venv", folder]);
  run(pip, ["install", "-q", "--disable-pip-version-check", ...args]);
}

function installPython(): void {
  pipInstall(virtualenv, "-r", "tests/requirements.txt");
  // These ask for an older numpy than they need.
  pipInstall(virtualenv, "--no-deps", "-r", "tests/bindings/dora/published.txt");
}

/** Loading the example's encoder downloads its model, so that no test has to. */
function installSearch(): void {
  pipInstall(searchVirtualenv, "-r", "examples/search/requirements.txt");
  run(join(searchVirtualenv, "bin", "python"), ["-B", "-c", "import encoder; encoder.Encoder()"], {
    cwd: "examples/search",
    env: { ...process.env, HF_HOME: huggingFaceHome },
  });
}

/** So that no test has to wait for arrow-rs, or fetch it. */
function compileRust(): void {
  const env = { ...process.env, CARGO_TARGET_DIR: cargoTarget };
  run("cargo", ["fetch", "-q", "--locked"], { cwd: "node-api/rust", env });
  const patch = `patch.crates-io.headrace.path=${JSON.stringify(resolve("node-api/rust"))}`;
  run("cargo", ["build", "-q", "--locked", "--config", patch], { cwd: "tests/bindings/rust", env });
  const doraPatch = resolve("node-api/rust/dora/patch.toml");
  run("cargo", ["build", "-q", "--locked", "--config", doraPatch], { cwd: "tests/bindings/rust-dora", env });
}

function installFromConda({ folder, spec, file }: CondaPeer): void {
  if (existsSync(file) && existsSync(join(folder, "conda-meta", "history"))) return;
  rmSync(folder, { recursive: true, force: true });
  run("micromamba", ["create", "-q", "-y", "-p", folder, "--override-channels", "-c", "conda-forge", spec]);
}

function installNpm(version: string, folder: string): void {
  if (existsSync(join(folder, "package-lock.json"))) return;
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, "package.json"), "{}");
  run("npm", ["install", "--prefix", folder, "--no-audit", "--loglevel=error", `npm@${version}`]);
}

function attempt(name: string, needs: string, place: string, step: () => void): void {
  if (process.argv.length > 2 && !process.argv.includes(name)) return;
  try {
    step();
    console.log(place);
  } catch (error) {
    console.error(
      `Cannot build ${name}: ${systemCodeOf(error) === "ENOENT" ? `install ${needs}.` : messageOf(error)}`,
    );
    process.exitCode = 1;
  }
}

attempt("python", "Python 3.11 or later", virtualenv, installPython);
attempt("ros2", "Python 3.11 or later", rosVirtualenv, () =>
  pipInstall(rosVirtualenv, "-r", "tests/ros2/requirements.txt"),
);
attempt("search", "Python 3.11 or later", searchVirtualenv, installSearch);
// Only the benchmark needs this large one, so it is built only when it is named.
if (process.argv.includes("model"))
  attempt("model", "Python 3.11 or later", modelVirtualenv, () =>
    pipInstall(modelVirtualenv, "-r", "bench/scenarios/model/requirements.txt"),
  );
attempt("rust", "Rust 1.88 or later", cargoTarget, compileRust);
for (const [name, peer] of Object.entries(condaPeers))
  attempt(name, "micromamba", peer.file, () => installFromConda(peer));
for (const { version, folder } of npmPeers) attempt("npm", "npm", folder, () => installNpm(version, folder));
for (const [name, peer] of Object.entries(peers)) {
  attempt(name, "Go 1.21 or later", peer.file, () => {
    if (existsSync(peer.file)) return;
    console.error(`Building ${name}. The first time takes a few minutes.`);
    build(peer);
  });
}
