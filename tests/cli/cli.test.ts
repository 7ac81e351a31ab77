/** The commands, as a person or a script meets them: output, exit codes and bad input. */
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { loaderFlags, packageVersion } from "../../mesh/package.ts";
import {
  headrace,
  isAlive,
  type Outcome,
  project,
  shared,
  spawnHeadrace,
  spawnProcess,
  startCluster,
  temporaryFolder,
} from "../harness/index.ts";

const node = (body: string) => `import { Node } from "headrace";\nconst node = await Node.init();\n${body}\n`;

const programs = {
  "count.ts": node(`for (const n of [1, 2, 3]) await node.send("n", n);`),
  "show.ts":
    node(`for await (const event of node) if (event.type === "input") console.log("got", event.value);
    console.error("\\x1b[31mred\\x1b[0m \\x1b]0;title\\x07");`),
  "tick.ts": node(`for await (const event of node) console.log(event.type, process.pid);`),
  "stubborn.ts": node(`console.log("stubborn", process.pid); setInterval(() => {}, 1000);`),
};

const pair = (from = {}, to = {}) => [
  { id: "count", path: "count.ts", outputs: ["n"], deploy: from },
  { id: "show", path: "show.ts", inputs: { n: "count/n" }, deploy: to },
];
const ticker = (path = "tick.ts") => [{ id: "tick", path, inputs: { tick: "dora/timer/millis/50" } }];

/** Options that run a command in a new project, whose `flow.yml` has these nodes. */
const flow = (nodes: object[], files = {}) => ({
  cwd: project({ ...programs, "flow.yml": { nodes }, ...files }),
});

function succeeded({ code, stdout, stderr }: Outcome): string {
  expect(code, stderr).toBe(0);
  return stdout;
}

function expectRefusal({ code, stderr }: Outcome, expectedCode: number, message: RegExp | string): void {
  expect(stderr).toMatch(message);
  expect(stderr).not.toMatch(/^\s+at .*:\d+:\d+/m);
  expect(code).toBe(expectedCode);
}

describe("usage", () => {
  test("--version, and every command has examples and a place in the manual", async () => {
    expect(succeeded(await headrace(["--version"]))).toBe(`${packageVersion()}\n`);
    const manual = readFileSync("docs/reference/commands.md", "utf8");
    const commands = [...succeeded(await headrace(["--help"])).matchAll(/^ {2}headrace ([\w-]+)/gm)];
    expect(commands.length).toBeGreaterThan(13);
    for (const command of new Set(commands.map((match) => match[1] ?? ""))) {
      const help = succeeded(await headrace([command, "--help"]));
      expect(help).toContain("Examples:");
      expect(manual).toContain(`\`${command}`);
    }
  }, 240_000);

  test.each([
    ["", "Name a command."],
    ["stauts x", 'Did you mean "status"?'],
    ["start", 'Write it as: headrace start <file>\nSee "headrace start --help"'],
    ["trace view", "Write it as: headrace trace view <id>"],
    ["run", "dataflow.yml  does not exist"],
    ["run missing.yml", "missing.yml"],
    ["run flow.yml --stop-aftr 5s", "stop-aftr"],
    ["run flow.yml --stop-after soon", '--stop-after: "soon" is not a duration'],
    ["stop x --grace 2h", "--grace: it can be at most 1h"],
    ["start flow.yml --name a --name b", "--name: give it only once"],
    ["list --coordinator nowhere", "HOST:PORT"],
    ["daemon --label gpu", "KEY=VALUE"],
    ["daemon --gpus 1.5", "--gpus: write a whole number"],
  ])('"headrace %s" is bad usage', async (line, message) => {
    expectRefusal(await headrace(line.split(" ").filter(Boolean)), 2, message);
  });

  test("validate goes through every file", async () => {
    const options = flow(pair(), { "bad.yml": "nodes:\n  - id: a\n    path: a.ts\n    output: [x]\n" });
    const plain = await headrace(["validate", "bad.yml", "flow.yml"], options);
    expectRefusal(plain, 2, /bad\.yml:4:5 .*Did you mean "outputs"/);
    expect(plain.stdout).toBe("flow.yml is valid.\n");
    expect(
      JSON.parse((await headrace(["validate", "--json", "bad.yml", "flow.yml"], options)).stdout),
    ).toMatchObject([
      { file: "bad.yml", valid: false, problems: [{ line: 4, column: 5 }] },
      { file: "flow.yml", valid: true },
    ]);
  });

  test("with no coordinator, a command says how to get one", async () => {
    expectRefusal(await headrace(["list"]), 1, "headrace up");
  });
});

describe("run", () => {
  test("names each line's node, disarms escapes, ends with the counts, and leaves no file", async () => {
    const env = { TMPDIR: temporaryFolder() };
    const outcome = await headrace(["run", "flow.yml"], { ...flow(pair()), env });
    expect(succeeded(outcome)).toMatch(
      /show {2}\| got 3\n[\s\S]*count\/n +show\/n +3 +3 +0\n\nDataflow "flow" finished/,
    );
    expect(outcome.stderr).toBe("show  | red \\u001b]0;title\\u0007\n");
    expect(readdirSync(env.TMPDIR)).toEqual([]);
  });

  test("stands in for any cluster, and with --json prints only the status", async () => {
    const nodes = pair(
      { machine: "big", labels: { zone: "a" }, resources: { cpus: 4096 } },
      { labels: { zone: "b" } },
    );
    const outcome = await headrace(["run", "flow.yml", "--json"], flow(nodes));
    expect(JSON.parse(succeeded(outcome))).toMatchObject({
      state: "finished",
      nodes: [{ machine: "big" }, { machine: "local" }],
      edges: [{ from: "count/n", to: "show/n", sent: 3, delivered: 3, dropped: 0 }],
    });
    expect(outcome.stderr).toMatch(/pretends to have cpus: 4096[\s\S]*got 3/);
  });

  test("--stop-after stops it, which is a success", async () => {
    const stdout = succeeded(await headrace(["run", "flow.yml", "--stop-after", "300ms"], flow(ticker())));
    expect(stdout).toMatch(/tick \| stop \d+\n[\s\S]*"flow" stopped/);
  });

  test("a second signal cuts the grace short", async () => {
    const run = spawnHeadrace(["run", "flow.yml", "--grace", "1h"], flow(ticker("stubborn.ts")));
    const [, pid] = await run.waitFor(/stubborn (\d+)/);
    run.kill("SIGINT");
    await run.waitFor("Stopping.");
    expect(isAlive(Number(pid))).toBe(true);
    run.kill("SIGTERM");
    expect(succeeded(await run.exited)).toContain('"flow" stopped');
    expect(run.stderr).toMatch(/Warning: .*tick/);
    expect(isAlive(Number(pid))).toBe(false);
  });

  test("stops quietly once nobody reads its output", async () => {
    const run = spawnHeadrace(["run", "flow.yml"], flow(ticker()));
    await run.waitFor("input");
    run.child.stdout?.destroy();
    expect(await run.exited).toMatchObject({ code: 0, stderr: "" });
  });

  test("says how to start a dynamic node, and that works", async () => {
    const options = flow([{ id: "hand", path: "dynamic" }], {
      "hand.ts": node("await node.close();").replace("init()", 'init({ id: "hand" })'),
    });
    const run = spawnHeadrace(["run", "flow.yml"], options);
    await run.waitFor("node --import headrace/register");
    succeeded(await spawnProcess([process.execPath, ...loaderFlags(), "hand.ts"], options).exited);
    expect(succeeded(await run.exited)).toContain('"flow" finished');
  });

  test("a missing program fails the run", async () => {
    const outcome = await headrace(["run", "flow.yml"], flow([{ id: "ghost", path: "absent.ts" }]));
    expectRefusal(outcome, 1, /"ghost".*absent\.ts/);
  });
});

describe("on a cluster", () => {
  const cluster = shared(() =>
    startCluster({ machines: { a: ["--label", "zone=x=1"], b: ["--cpus", "3"] } }),
  );
  const json = async (args: string[], options = {}) =>
    JSON.parse(succeeded(await cluster().cli([...args, "--json"], options)));

  test("machines and plan", async () => {
    expect(await json(["machines"])).toMatchObject([
      { id: "a", state: "ready", labels: { zone: "x=1" } },
      { id: "b", state: "ready", capacity: { cpus: 3 } },
    ]);
    expect(succeeded(await cluster().cli(["machines"]))).toMatch(/^a +ready .* zone=x=1$/m);
    const options = flow(pair({ labels: { zone: "x=1" } }, { machine: "b" }));
    expect(succeeded(await cluster().cli(["plan", "flow.yml"], options))).toMatch(
      /^count +a +\S.*\nshow +b +\S/m,
    );
  });

  test("start, wait, status, list and logs", async () => {
    await json(["start", "flow.yml", "--name", "007"], flow(pair({ machine: "a" }, { machine: "b" })));
    expect(await json(["wait", "007"])).toMatchObject({ name: "007", state: "finished" });
    expect(succeeded(await cluster().cli(["status", "007"]))).toMatch(
      /show +b +finished[\s\S]*show\/n +3 +3 +0/,
    );
    expect(succeeded(await cluster().cli(["list"]))).toMatch(/^007 +finished/m);
    expect(succeeded(await cluster().cli(["logs", "007", "show"]))).toContain("show | got 1\nshow | got 2\n");
    expectRefusal(await cluster().cli(["logs", "007", "shwo"]), 1, 'Did you mean "show"?');
    expectRefusal(await cluster().cli(["status", "here/007.yml"]), 1, 'Did you mean "007"?');
    expectRefusal(await cluster().cli(["status", "help"]), 1, 'no dataflow "help"');
  });

  test("stop returns once the nodes have gone", async () => {
    const started = await json(["start", "flow.yml", "--name", "ticks"], flow(ticker()));
    expect(started.state).toBe("running");
    expect(isAlive(started.nodes[0].pid)).toBe(true);
    expect(await json(["stop", "ticks"])).toMatchObject({ state: "stopped" });
    expect(isAlive(started.nodes[0].pid)).toBe(false);
  });

  test("start --attach shows the output to its last line, and Ctrl-C stops the dataflow", async () => {
    const attached = cluster().spawn(["start", "flow.yml", "--attach"], flow(ticker()));
    await attached.waitFor("tick | input");
    expect(succeeded(await attached.stop("SIGINT"))).toMatch(/tick \| stop \d+\n[\s\S]*"flow" stopped/);
  });

  test("long output arrives whole", async () => {
    const files = { "loud.ts": node(`for (let n = 1; n <= 5000; n++) console.log("x".repeat(100), n);`) };
    const options = flow([{ id: "loud", path: "loud.ts" }], files);
    const stdout = succeeded(await cluster().cli(["start", "flow.yml", "--attach"], options));
    expect(stdout.match(/x{100} \d+/g)).toHaveLength(5000);
  });

  test("a failed build fails start and wait, with its output", async () => {
    const options = flow([{ id: "broken", path: "tick.ts", build: "printf 'no %s' compiler >&2; exit 3" }]);
    expectRefusal(await cluster().cli(["start", "flow.yml"], options), 1, /"broken"[\s\S]*no compiler/);
    expectRefusal(await cluster().cli(["wait", "flow"]), 1, "no compiler");
  });

  test("an unplaceable node gets a reason for each machine", async () => {
    const outcome = await cluster().cli(["start", "flow.yml"], flow(pair({ labels: { zone: "moon" } })));
    expectRefusal(outcome, 1, /"count"[\s\S]*\ba\b.*zone[\s\S]*\bb\b.*zone/);
  });

  test("a wrong token is refused, to commands and daemons", async () => {
    const options = { env: { HEADRACE_TOKEN: "not-the-right-token" } };
    expectRefusal(await cluster().cli(["list"], options), 1, /token/);
    expectRefusal(await cluster().cli(["daemon", "--machine", "c"], options), 1, /token/);
  });

  test("a duplicate machine id is refused", async () => {
    expectRefusal(await cluster().cli(["daemon", "--machine", "a"]), 1, /"a".*already|already.*"a"/);
  });

  test("a busy port is named, also by up", async () => {
    const { address } = cluster();
    expectRefusal(await headrace(["coordinator", "--listen", address]), 1, address);
    expectRefusal(await headrace(["up", "--listen", address]), 1, address);
  });

  test("wait rides out a restart of the coordinator, while other commands fail at once", async () => {
    await json(["start", "flow.yml", "--name", "long"], flow(ticker()));
    const follower = cluster().spawn(["logs", "long", "--follow"]);
    const waiting = cluster().spawn(["wait", "long"]);
    await follower.waitFor("tick | input");
    succeeded(await cluster().cli(["status", "long"]));
    const ended = await cluster().coordinator.stop();
    expect(succeeded(ended) + ended.stderr).not.toContain(cluster().token);
    await waiting.waitFor("Trying again");
    expectRefusal(await cluster().cli(["list"]), 1, `Cannot reach the coordinator at ${cluster().address}`);
    await cluster().restartCoordinator();
    await json(["stop", "long"]);
    expect(succeeded(await waiting.exited)).toContain('"long" stopped');
    succeeded(await follower.exited);
  });
});

test("a daemon that still waits for its coordinator ends cleanly on a signal", async () => {
  const daemon = spawnHeadrace(["daemon"]);
  await daemon.waitFor(/coordinator/);
  succeeded(await daemon.stop());
});

describe("up and down", () => {
  test("up can be repeated, commands find it, and down ends everything", async () => {
    const up = async () => JSON.parse(succeeded(await headrace(["up", "--listen", "127.0.0.1:0", "--json"])));
    const pids: number[] = [];
    try {
      const first = await up();
      expect(await up()).toEqual(first);
      const started = JSON.parse(succeeded(await headrace(["start", "flow.yml", "--json"], flow(ticker()))));
      pids.push(first.coordinator.pid, first.daemon.pid, started.nodes[0].pid);
      expect(pids.map(isAlive)).toEqual([true, true, true]);
    } catch (error) {
      await headrace(["down"]);
      throw error;
    }
    expect(succeeded(await headrace(["down"]))).toMatch(/"flow" stopped.*\nHeadrace is down/);
    expect(pids.filter(isAlive)).toEqual([]);
  });

  test("down spares a process that has taken over a recorded pid", async () => {
    const home = project({ "up/daemon.log": "" });
    const { pid } = spawnProcess([process.execPath, "-e", "setTimeout(() => {}, 600_000)"]);
    const record = { version: 1, role: "daemon", args: [], pid, birth: "before the last boot" };
    writeFileSync(join(home, "up", `${pid}.json`), JSON.stringify(record));
    expect(succeeded(await headrace(["down"], { env: { HEADRACE_HOME: home } }))).toContain("Nothing");
    expect(isAlive(pid)).toBe(true);
    expect(readdirSync(join(home, "up"))).toEqual(["daemon.log"]);
  });
});
