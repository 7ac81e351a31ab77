import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { Flow, flow, operatorFlow, resultsOf } from "../harness/flows.ts";
import { isAlive, project, startCluster } from "../harness/index.ts";

const reference = (name) => `\${secret:${name}}`;

test("a node far past its memory is ended with that reason, even while the coordinator is away", async () => {
  const cluster = await startCluster();
  const deploy = { resources: { memory: "16MiB" } };
  const idle = "for await (const event of node);";
  const inputs = { tick: "headrace/timer/millis/100" };
  const before = `process.on("SIGUSR2", () => { globalThis.held = Buffer.alloc(300 * 2 ** 20, 1); });`;
  const running = await Flow.start(
    cluster,
    flow({ greedy: { deploy, inputs, before, code: idle }, modest: { deploy, inputs, code: idle } }),
  );
  const { nodes } = await running.status();
  const pidOf = (node) => nodes.find(({ id }) => id === node)?.pid as number;

  await cluster.coordinator.stop();
  process.kill(pidOf("greedy"), "SIGUSR2");
  await expect.poll(() => isAlive(pidOf("greedy"))).toBe(false);
  expect(isAlive(pidOf("modest"))).toBe(true);

  await cluster.restartCoordinator();
  const { state, error } = await running.ended();
  expect(state).toBe("failed");
  expect(error).toMatch(/"greedy" on machine "a" used \S+ of memory, and was killed: it reserves 16MiB/);
});

test("secrets reach the nodes that name them, and nothing that is kept or shown", async () => {
  const [fromVariable, fromFile] = ["hush-variable-value", "hush-file-value"];
  const env = {
    HEADRACE_SECRET_key: fromVariable,
    HEADRACE_SECRETS_DIR: project({ "db.pass": `${fromFile}\n` }),
  };
  const cluster = await startCluster({ machines: { a: { env } } });
  const named = { KEY: reference("key"), URL: `db://app:${reference("db.pass")}@host` };

  const telling = await Flow.finish(
    cluster,
    operatorFlow({
      teller: {
        env: named,
        build: 'echo "built with $KEY"',
        outputs: ["out"],
        code: `const { KEY, URL } = process.env;
          say([URL, Buffer.from(KEY + URL).toString("hex")]);
          node.log.info(KEY, { nested: [URL] });
          await node.send("out", KEY.length);`,
      },
      keeper: {
        env: named,
        inputs: { in: "teller/out" },
        op: "sink({ process() {}, finish: () => ({ key: process.env.KEY }) })",
      },
      other: { code: `say(Object.values(process.env).filter((value) => value.includes("hush" + "-")));` },
    }),
  );
  const whole = Buffer.from(`${fromVariable}db://app:${fromFile}@host`).toString("hex");
  expect(await telling.said("teller")).toEqual([["db://app:[secret db.pass]@host", whole]]);
  expect(await telling.said("other")).toEqual([[]]);
  expect(resultsOf(await telling.status(), "keeper")).toEqual([{ key: "[secret key]" }]);
  expect((await cluster.cli(["logs", telling.name])).stdout).toContain("built with [secret key]");

  const failureOf = async (name, node) => {
    await cluster.cli(["start", flow({ node }), "--name", name]);
    return JSON.parse((await cluster.cli(["wait", name, "--json"])).stdout).error;
  };
  // The long line is cut short in the cause of the failure, in the middle of the secret.
  const code = `console.error("x".repeat(490) + process.env.KEY); throw new Error("refused " + process.env.KEY);`;
  expect(await failureOf("crash", { env: named, code })).toContain("refused [secret key]");
  expect(await failureOf("lack", { env: { A: reference("absent") }, code: "" })).toMatch(
    /machine "a": the secret "absent" is not set\. Write it to /,
  );
  expect(await cluster.cli(["validate", flow({ node: { path: reference("key") } })])).toMatchObject({
    code: 2,
  });

  const kept = readdirSync(dirname(cluster.dataDirs.coordinator), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => readFileSync(join(entry.parentPath, entry.name), "latin1"))
    .join("\n");
  expect(kept).toContain(reference("db.pass"));
  expect(
    /hush-[vf].*/.exec(kept + cluster.coordinator.output + cluster.daemons.a?.output)?.[0],
  ).toBeUndefined();
});
