/** Builds the real programs that tests talk to, once for each user. Prints where they are. */
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { messageOf, systemCodeOf } from "../graph/errors.ts";
import { type GoPeer, peers, virtualenv } from "../tests/harness/peers.ts";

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

function installPython(): void {
  const run = (program: string, ...args: string[]) =>
    execFileSync(program, args, { stdio: ["ignore", 2, 2] });
  if (!existsSync(join(virtualenv, "bin", "pip"))) run("python3", "-m", "venv", virtualenv);
  run(
    join(virtualenv, "bin", "pip"),
    "install",
    "-q",
    "--disable-pip-version-check",
    "-r",
    "tests/requirements.txt",
  );
}

try {
  installPython();
  console.log(virtualenv);
} catch (error) {
  console.error(`Cannot make the virtualenv; it needs Python 3.11 or later, with venv. ${messageOf(error)}`);
  process.exitCode = 1;
}

for (const [name, peer] of Object.entries(peers)) {
  try {
    if (!existsSync(peer.file)) {
      console.error(`Building ${name}. The first time takes a few minutes.`);
      build(peer);
    }
    console.log(peer.file);
  } catch (error) {
    const noGo = systemCodeOf(error) === "ENOENT";
    console.error(`Cannot build ${name}: ${noGo ? "install Go 1.21 or later." : messageOf(error)}`);
    process.exitCode = 1;
  }
}
