import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { checker, counter, Flow, flow } from "../harness/flows.ts";
import { needsProgram, shared, startCluster } from "../harness/index.ts";

const cluster = shared(() => startCluster({ machines: { a: [], b: [] } }));

async function entries({ name }: Flow, ...args: string[]) {
  const { stdout } = await cluster().cli(["logs", name, ...args, "--json"]);
  return stdout.split("\n").flatMap((line) => (line ? [JSON.parse(line)] : []));
}
const texts = async (running: Flow, ...args: string[]) =>
  (await entries(running, ...args)).map(({ text }) => text);

/** Fails unless its lines are the numbers from 0 up. */
const lineChecker = (source: string) => ({
  on: "b",
  inputs: { in: { source, queue_size: 16, queue_policy: "backpressure" } },
  code: `let count = 0;
    for await (const event of node) {
      if (event.type !== "input") continue;
      if (event.value.trim() !== String(count)) throw new Error("got " + event.value + " in place of " + count);
      if (++count % 100 === 0) await sleep(10);
    }
    say(count);`,
});
const printer = (script: string) => ({
  on: "a",
  path: "sh",
  args: ["-c", script],
  outputs: ["lines"],
  send_stdout_as: "lines",
});

test("entries have levels, fields and the id of their trace", async () => {
  const running = await Flow.finish(
    cluster(),
    flow({
      source: counter(1),
      talker: checker(
        "source/out",
        `node.log.debug("looking"); node.log.warn("late", { by: 3, gate: "B 7" }); node.log.error("lost");
         say({ level: 50, msg: "pino" }); say({ level: "DEBUG" }); say({ level: 3 });`,
      ),
    }),
  );
  const all = await entries(running);
  expect(Object.fromEntries(all.map(({ text, level }) => [text, level]))).toEqual({
    looking: "debug",
    late: "warn",
    lost: "error",
    '{"level":50,"msg":"pino"}': "error",
    '{"level":"DEBUG"}': "debug",
    '{"level":3}': "info",
    1: "info",
  });
  expect((await texts(running, "--level", "error")).sort()).toEqual(["lost", '{"level":50,"msg":"pino"}']);
  expect(await entries(running, "--tail", "2")).toEqual(all.slice(-2));
  expect(await entries(running, "--tail", "0")).toEqual([]);

  const { stdout } = await cluster().cli(["logs", running.name, "talker"]);
  const [, id] = /^talker \| \[warn\] late {2}by=3 gate="B 7" trace=(\w+)$/m.exec(stdout);
  expect((await cluster().cli(["trace", "view", id])).stdout).toContain("process source/out");
  for (const flags of [
    ["--level", "loud"],
    ["--tail", "few"],
  ])
    expect(await cluster().cli(["logs", running.name, ...flags])).toMatchObject({ code: 2 });
});

test("following reads every machine until the end, and works after it", async () => {
  const code =
    'console.log("hello"); while (!node.signal.aborted) { console.log("busy"); await sleep(1); } console.log("bye");';
  const running = await Flow.start(cluster(), flow({ x: { on: "a", code }, y: { on: "b", code } }));
  const follower = cluster().spawn(["logs", running.name, "--follow"]);
  await Promise.all([follower.waitFor("x | hello"), follower.waitFor("y | hello")]);
  expect(await texts(running, "--tail", "1")).toEqual(["busy"]);
  await running.stop();
  const during = await follower.exited;
  const after = await cluster().cli(["logs", running.name, "--follow"]);
  expect([during.code, after.code]).toEqual([0, 0]);
  expect(during.stdout.match(/. \| bye/g).sort()).toEqual(["x | bye", "y | bye"]);
  expect(during.stdout.split("\n").sort()).toEqual(after.stdout.split("\n").sort());
});

test("a log is bounded, and its reader is told what was rotated away", async () => {
  const code = 'for (let n = 0; n < 3000; n++) console.log(String(n).padEnd(10_000, "."));';
  const running = await Flow.finish(cluster(), flow({ chatty: { on: "a", code } }));
  const folder = join(cluster().dataDirs.machines.a, "node-logs", (await running.status()).id);
  const bytes = readdirSync(folder).reduce((sum, name) => sum + statSync(join(folder, name)).size, 0);
  expect(bytes).toBeLessThan(17 * 2 ** 20);
  const [notice, ...lines] = await texts(running);
  expect(notice).toMatch(/^[\d.]+MiB of this log is missing here/);
  expect(lines.length).toBeGreaterThan(800);
  expect(lines.map((line) => Number.parseInt(line, 10))).toEqual(
    lines.map((_, index) => 3000 - lines.length + index),
  );
  expect(await texts(running, "--level", "error")).toEqual([notice]);
});

test("a shell command's lines all reach a slow consumer, in order", async () => {
  const script = `n=0; while [ $n -lt 3000 ]; do printf '%200d\\n' $n; n=$((n + 1)); done; printf 3000`;
  const running = await Flow.finish(
    cluster(),
    flow({ shell: printer(script), reader: lineChecker("shell/lines") }),
  );
  expect(await running.said("reader")).toEqual([3001]);
});

test("a command that prints nothing closes its output", async () => {
  const running = await Flow.finish(
    cluster(),
    flow({ shell: printer("true"), reader: lineChecker("shell/lines") }),
  );
  expect(await running.said("reader")).toEqual([0]);
});

test("a node sends its lines beside its other ports", async () => {
  const both = checker(
    "source/out",
    'console.log(String(event.value)); await node.send("out", event.value);',
  );
  const running = await Flow.finish(
    cluster(),
    flow({
      source: counter(1000),
      both: { on: "a", ...both, outputs: ["out", "lines"], send_stdout_as: "lines" },
      values: checker("both/out"),
      reader: lineChecker("both/lines"),
    }),
  );
  expect([await running.said("values"), await running.said("reader")]).toEqual([[1000], [1001]]);
});

test("a stop ends a command, and the lines that it wrote still arrive", async (context) => {
  needsProgram(context, "seq", "sleep");
  const file = flow({ shell: printer("seq 0 4999; sleep 600"), reader: lineChecker("shell/lines") });
  const running = await Flow.start(cluster(), file);
  await expect.poll(() => texts(running, "shell", "--tail", "1")).not.toEqual([]);
  expect(await running.stop("--grace", "60s")).toMatchObject({ state: "stopped", warnings: [] });
  // The log also has the daemon's notices, such as the one about a consumer that is slow.
  const printed = (await entries(running, "shell")).filter(({ stream }) => stream === "stdout");
  expect(await running.said("reader")).toEqual([printed.length]);
});

test("lines that a stuck consumer never made room for are counted", async (context) => {
  needsProgram(context, "seq");
  const reader = { ...lineChecker("shell/lines"), code: "block(600_000);" };
  const running = await Flow.start(cluster(), flow({ shell: printer("seq 0 99"), reader }));
  const { edges } = await running.stop("--grace", "200ms");
  const [, unsent] = /still to be sent on "lines": (\d+)/.exec((await texts(running, "shell")).join("\n"));
  expect(Number(unsent) + edges[0].sent).toBe(100);
});
