/** The package as users get it: installed by npm into an empty folder, with nothing from this checkout. */
import { execFileSync } from "node:child_process";
import { cpSync, existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { findProgram, needs, project, shared, spawnProcess, temporaryFolder } from "../harness/index.ts";

const env = {
  npm_config_prefer_offline: "true",
  npm_config_audit: "false",
  HEADRACE_NATS_SERVER: undefined,
  // `npm test` puts the checkout's tools on the PATH, where they would hide a missing dependency.
  PATH: process.env.PATH.split(":")
    .filter((folder) => !folder.includes("node_modules/.bin"))
    .join(":"),
};

async function succeed(cwd: string, ...command: string[]): Promise<string> {
  const { code, stdout, stderr } = await spawnProcess(command, { cwd, env }).exited;
  expect(code, `${command.join(" ")}\n${stdout}${stderr}`).toBe(0);
  return stdout;
}

const hasGit = findProgram("git") !== undefined;
needs(hasGit, "Install git.");

/** A repository of the working files, so that changes count before they are committed. */
const repository = shared(() => {
  const folder = temporaryFolder();
  if (!hasGit) return folder;
  const files = execFileSync("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"]);
  for (const file of String(files).split("\0").filter(existsSync)) cpSync(file, join(folder, file));
  const identity = [
    "-c",
    "user.name=test",
    "-c",
    "user.email=test@example.com",
    "-c",
    "commit.gpgsign=false",
  ];
  for (const args of [["init"], ["add", "."], ["commit", "-m", "Snapshot"]])
    execFileSync("git", [...identity, ...args, ...(args[0] === "add" ? [] : ["-q"])], { cwd: folder });
  return folder;
});

const NODE_TEST = `import { vertex } from "headrace";
import { runNode } from "headrace/testing";
const { outputs } = await runNode(vertex({ process: (n: number) => n * 2 }), { inputs: { in: [1, 2] } });
// @ts-expect-error: with no types, this would pass.
const wrong = () => runNode(1);
console.log(outputs.out.join());`;

async function installAndRun(source: string): Promise<void> {
  const folder = project({ "package.json": { private: true, type: "module" }, "node-test.ts": NODE_TEST });
  await succeed(folder, "npm", "install", source);
  expect(existsSync(join(folder, "node_modules/headrace/dist/types/index.d.ts"))).toBe(true);
  expect(existsSync(join(folder, "node_modules/headrace/node-api/python/headrace/testing"))).toBe(true);
  const tools = join(process.cwd(), "node_modules");
  const types = ["--typeRoots", join(tools, "@types"), "--types", "node", "--skipLibCheck"];
  await succeed(
    folder,
    join(tools, ".bin/tsc"),
    "--strict",
    "--module",
    "nodenext",
    ...types,
    "node-test.ts",
  );
  expect(await succeed(folder, process.execPath, "node-test.js")).toBe("2,4\n");
  const headrace = join(folder, "node_modules/.bin/headrace");
  const empty = temporaryFolder();
  await succeed(empty, headrace, "new", "demo");
  expect(await succeed(join(empty, "demo"), headrace, "run")).toMatch(/wheel"?: ?2/);
  await succeed(empty, headrace, "new", "--template", "model", "finder");
  await succeed(join(empty, "finder"), headrace, "validate", "dataflow.yml");
}

test("the package from npm pack runs a new project", async () => {
  // Packing builds, which in the checkout would replace dist/ under the other tests.
  const [clone, destination] = [temporaryFolder(), temporaryFolder()];
  await succeed(clone, "git", "clone", repository(), ".");
  await succeed(clone, "ln", "-s", join(process.cwd(), "node_modules"));
  await succeed(clone, "npm", "pack", "--pack-destination", destination);
  await installAndRun(join(destination, readdirSync(destination)[0]));
}, 300_000);

test("an install from a git URL runs a new project", async () => {
  await installAndRun(`git+file://${repository()}`);
}, 300_000);
