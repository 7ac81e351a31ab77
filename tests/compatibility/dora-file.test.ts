import { execFileSync, spawnSync } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { checker, counter, Flow, flow } from "../harness/flows.ts";
import {
  headrace,
  needs,
  needsProgram,
  project,
  shared,
  startCluster,
  temporaryFolder,
} from "../harness/index.ts";

const cluster = shared(() => startCluster({ machines: { a: [] } }));
const works = (program: string, ...args: string[]) => spawnSync(program, args).status === 0;

test("log settings filter, rotate and send a node's entries", async (context) => {
  needsProgram(context, "seq", "chmod");
  const printer = (source: string) => ({
    inputs: { in: source },
    code: `for await (const event of node) if (event.type === "input") say(event.value);`,
  });
  const running = await Flow.finish(
    cluster(),
    flow({
      talker: {
        code: `node.log.info("quiet"); node.log.warn("late", { by: 3 }); console.log("plain");
          say({ level: "error", msg: "lost", gate: 7 });`,
        outputs: ["entries", "lines"],
        send_logs_as: "entries",
        send_stdout_as: "lines",
        min_log_level: "warn",
      },
      entries: printer("talker/entries"),
      lines: printer("talker/lines"),
      only: { path: "shell", args: `echo plain; echo '{"level":"info"}'`, outputs: ["l"], send_logs_as: "l" },
      reader: printer("only/l"),
      flood: { path: "seq", args: ["100000"], max_log_size: "1kB", max_rotated_files: 0 },
      bare: { path: "./bare", args: "a 'b c'", build: `echo 'echo "$2"' > bare; chmod +x bare` },
    }),
  );
  const entries = (await running.said("entries")).map((text) => JSON.parse(text));
  expect(entries.sort((a, b) => a.message.localeCompare(b.message))).toMatchObject([
    { level: "WARN", node_id: "talker", message: "late", fields: { by: 3 } },
    { level: "ERROR", message: "lost", fields: { gate: 7 } },
  ]);
  expect(await running.said("lines")).toEqual(["plain", expect.stringContaining("lost")]);
  expect(await running.said("reader")).toEqual([expect.stringContaining('"INFO"')]);
  expect(await running.lines("talker", "log")).toEqual(["late"]);
  expect(await running.lines("talker")).toEqual([expect.stringContaining("lost")]);
  const kept = await running.lines("flood");
  expect([kept.includes("1"), kept.at(-1), kept.length < 20_000]).toEqual([false, "100000", true]);
  expect(await running.lines("bare")).toEqual(["b c"]);
});

test("--queue-policy is the default of inputs that state none", async () => {
  const stalled = { inputs: { in: "source/out" }, code: "await sleep(500); for await (const _ of node);" };
  const file = flow({
    source: counter(200),
    stalled,
    careful: checker({ source: "source/out", queue_policy: "backpressure" }),
  });
  const started = await cluster().cli(["start", file, "--queue-policy", "drop_oldest", "--attach", "--json"]);
  const dropped = JSON.parse(started.stdout).edges.map(({ to, dropped }) => [to, dropped > 0]);
  expect(Object.fromEntries(dropped)).toEqual({ "stalled/in": true, "careful/in": false });
});

describe("git", () => {
  needs(works("git", "--version"), "Install git.");

  test("a node is built and found in a clone of its branch, tag or commit, which each start fetches", async () => {
    const repository = project({});
    const git = (...args: string[]) =>
      execFileSync("git", ["-c", "user.name=t", "-c", "user.email=t@example.com", ...args], {
        cwd: repository,
        encoding: "utf8",
      }).trim();
    const commit = (word: string) => {
      writeFileSync(join(repository, "source"), `#!/bin/sh\necho ${word}\n`, { mode: 0o755 });
      git("add", ".");
      git("commit", "-qm", word);
      return git("rev-parse", "--short", "HEAD");
    };
    git("init", "-q");
    const rev = commit("first");
    commit("tagged");
    git("tag", "v1");
    commit("side");
    git("branch", "side");
    commit("latest");

    const node = (keys: object) => ({ git: repository, build: "cp source built", path: "built", ...keys });
    const file = flow({ a: node({ rev }), b: node({ tag: "v1" }), c: node({ branch: "side" }), d: node({}) });
    const words = async () => {
      const { stdout, stderr, code } = await cluster().cli(["start", file, "--name", "cloned", "--attach"]);
      expect(code, stderr).toBe(0);
      return [...stdout.matchAll(/^(\w) +\| (\w+)$/gm)].map(([, id, word]) => `${id} ${word}`).sort();
    };
    expect(await words()).toEqual(["a first", "b tagged", "c side", "d latest"]);
    commit("newer");
    expect(await words()).toContain("d newer");

    const missing = await cluster().cli(["start", flow({ a: node({ branch: "gone" }) })]);
    expect(missing).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/"git fetch".*refs\/heads\/gone/s),
    });
  });
});

test("build runs the builds, with the daemon's own command at hand, and starts no node", async () => {
  const file = flow({
    a: { path: "shell", args: ": > ran", build: "headrace flags cpp --include > flags" },
  });
  expect(await headrace(["build", file])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("is built"),
  });
  expect(readdirSync(dirname(file)).sort()).toEqual(["flags", "flow.yml"]);
  expect(readFileSync(join(dirname(file), "flags"), "utf8")).toMatch(
    /^-I\S+\/cpp\/include -I\S+\/c\/include\n$/,
  );
});

describe("pip", () => {
  needs(works("python3", "-c", "import ensurepip, venv"), "Install Python 3 with its venv module.");

  /** Wheels that stand in for an index. */
  const WHEELS = `
import zipfile
for name in ["pyarrow", "greeter"]:
    with zipfile.ZipFile(f"{name}-1-py3-none-any.whl", "w") as wheel:
        wheel.writestr(f"{name}.py", "def main(): print('hello')")
        info = f"{name}-1.dist-info/"
        wheel.writestr(info + "METADATA", f"Metadata-Version: 2.1\\nName: {name}\\nVersion: 1\\n")
        wheel.writestr(info + "WHEEL", "Wheel-Version: 1.0\\nRoot-Is-Purelib: true\\nTag: py3-none-any\\n")
        wheel.writestr(info + "entry_points.txt", f"[console_scripts]\\n{name} = {name}:main\\n")
        wheel.writestr(info + "RECORD", "")`;

  test("pip lines get a virtualenv outside the folder, which build fills and run reuses", async () => {
    const [wheels, home] = [temporaryFolder(), temporaryFolder()];
    execFileSync("python3", ["-c", WHEELS], { cwd: wheels });
    const env = { VIRTUAL_ENV: "", HEADRACE_HOME: home, PIP_NO_INDEX: "1", PIP_FIND_LINKS: wheels };
    const file = flow(
      {
        script: { path: "main.py", args: "a 'b c'" },
        command: { path: "greeter", build: "pip install greeter" },
      },
      {},
      { "main.py": "import sys, pyarrow, greeter\nprint(sys.prefix, sys.argv[1:])" },
    );
    const built = await headrace(["build", file], { env });
    expect(built.code, built.stderr).toBe(0);

    const { code, stdout, stderr } = await headrace(["run", file], { env });
    expect(code, stderr).toBe(0);
    expect(stdout).toMatch(/^command +\| hello$/m);
    expect(stdout).toMatch(new RegExp(`${home}/cache/virtualenvs/\\S+ \\['a', 'b c'\\]`));
    expect(stdout + stderr).toContain("already satisfied: greeter");
    expect(readdirSync(dirname(file)).sort()).toEqual(["flow.yml", "main.py"]);
  }, 90_000);
});
