import { createHmac } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { connect, headers } from "nats";
import { describe, expect, onTestFinished, test } from "vitest";
import { NatsServer } from "../../mesh/nats/server.ts";
import { loaderFlags, packageRoot } from "../../mesh/package.ts";
import { Flow } from "../harness/flows.ts";
import { headrace, project, shared, spawnProcess, startCluster, temporaryFolder } from "../harness/index.ts";

const cluster = shared(() => startCluster({ machines: { a: [], b: [] } }));
const example = (file: string) => join(packageRoot, "examples/workflows", file);
const script = (file: string) => spawnProcess([process.execPath, ...loaderFlags(), example(file)]);
const fileOf = (keys: object, files = {}) => join(project({ "flow.yml": keys, ...files }), "flow.yml");
const runs = async (...args: string[]) =>
  JSON.parse((await cluster().cli(["runs", ...args, "--json"])).stdout);

describe("the examples", () => {
  test("task graphs run in a plain program, and on a cluster", async () => {
    expect((await script("in-process.ts").exited).stdout).toBe(
      "3\nit worked at try 3\nno price: the market is closed\n",
    );
    const { results, nodes } = await (await Flow.finish(cluster(), example("increments.ts"))).status();
    expect([results[0]?.value, new Set(nodes.map(({ pid }) => pid)).size]).toEqual([3, 6]);
  });

  test("the workflow takes both its branches", async () => {
    const [DOG_SERVICE] = await script("dog-service.ts").waitFor(/http\S+/);
    const { stdout, stderr } = await headrace(["run", example("dogs.yml")], { env: { DOG_SERVICE } });
    const said = (stdout + stderr).match(/Look at \S+|That failed.*?\. .*?\.|Run \d is done|Result.*/g);
    expect(said?.sort(), stderr).toEqual([
      "Look at https://dogs.example/shihtzu/1.jpg",
      'Result of workflow: {"started":2,"succeeded":2,"failed":0}',
      "Run 1 is done",
      "Run 2 is done",
      "That failed. There is no picture of a dragon.",
    ]);
  });
});

test("tasks in YAML go where they are sent, a crash counts as a try, and the first cause fails the command", async () => {
  const log = join(temporaryFolder(), "tries");
  const code = `
    import { appendFileSync, readFileSync } from "node:fs";
    const count = (name) => (appendFileSync(${JSON.stringify(log)}, name), readFileSync(${JSON.stringify(log)}, "utf8").split(name).length - 1);
    export const flaky = () => (count("f") < 2 ? process.kill(process.pid, "SIGKILL") : new Map([["on", process.env.HEADRACE_MACHINE]]));
    export const doomed = () => (count("d"), process.exit(1));
    export default ({ flaky, doomed }) => (console.log(JSON.stringify([flaky.get("on"), doomed.task])), doomed);`;
  const tasks = [
    { name: "flaky", path: "tasks.ts#flaky", tries: 2, deploy: { machine: "b" } },
    { name: "doomed", path: "tasks.ts#doomed", tries: 2 },
    { name: "last", path: "tasks.ts", deps: ["flaky", "doomed"] },
  ];
  const running = await Flow.start(cluster(), fileOf({ target: "last", tasks }, { "tasks.ts": code }));
  expect(await running.ended()).toMatchObject({
    state: "failed",
    error: expect.stringContaining('task "doomed" failed: its process ended while it ran'),
  });
  expect([await running.said("last"), [...readFileSync(log, "utf8")].sort().join("")]).toEqual([
    [["b", "doomed"]],
    "ddff",
  ]);
});

test("a faulty workflow is refused with its line", async () => {
  const text =
    "triggers: [{ id: t, use: interval, config: { every: 1s } }]\nsteps:\n  - id: a\n    use: log\n    with: { message: '{{ steps.b.x }}' }\n";
  const { code, stderr } = await headrace(["validate", join(project({ "w.yml": text }), "w.yml")]);
  expect([code, stderr]).toEqual([
    2,
    expect.stringMatching(/w\.yml:5:22 {2}step "a": in a template, there is no step "b"/),
  ]);
});

test("a webhook guards its door, replies with the result, and its runs can be inspected and drained", async () => {
  const held = [];
  const service = createServer((request, response) => {
    const answer = () =>
      response
        .writeHead(request.url === "/?q=bad" ? 500 : 200, { "content-type": "application/json" })
        .end(JSON.stringify({ url: request.url }));
    if (request.url === "/?q=slow") held.push(answer);
    else answer();
  });
  await once(service.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void service.close());
  const secret = "a secret of some length";
  const running = await Flow.start(
    cluster(),
    fileOf({
      env: { SECRET: secret },
      triggers: [
        {
          id: "hook",
          use: "webhook",
          config: { listen: "127.0.0.1:0", path: "/ask", secret: "$SECRET", max_size: "1KiB", reply: true },
        },
      ],
      steps: [
        {
          id: "get",
          use: "http",
          tries: 2,
          with: { url: `http://127.0.0.1:${service.address().port}/`, query: { q: "{{ trigger.body.q }}" } },
        },
      ],
      result: { asked: "{{ steps.get.body.url }}" },
    }),
  );
  await expect.poll(() => running.lines("workflow", "log")).toHaveLength(1);
  const [url] = /http\S+/.exec((await running.lines("workflow", "log"))[0]);
  const post = async (body: string, headers: object = { authorization: `Bearer ${secret}` }) => {
    const response = await fetch(url, {
      method: "POST",
      body,
      headers: { "content-type": "application/json", ...headers },
    });
    return [response.status, await response.json()];
  };
  const signed = (body: string) => ({
    "x-hub-signature-256": `sha256=${createHmac("sha256", secret).update(body).digest("hex")}`,
  });

  const refusals = [
    post("{}", {}),
    post("{}", { authorization: "Bearer no" }),
    post("{}", signed("other")),
    post("{"),
    post(`"${"x".repeat(2000)}"`),
  ];
  expect((await Promise.all(refusals)).map(([status]) => status)).toEqual([401, 401, 401, 400, 413]);
  const slow = post('{"q":"slow"}');
  await expect.poll(() => held.length).toBe(1);
  expect(await post('{"q":"a&b"}', signed('{"q":"a&b"}'))).toEqual([200, { asked: "/?q=a%26b" }]);
  expect(await post('{"q":"bad"}')).toEqual([
    500,
    { run: "3", error: expect.stringContaining("answered with 500") },
  ]);

  await expect
    .poll(async () => (await runs("list", running.name)).map(({ state }) => state))
    .toEqual(["failed", "succeeded", "running"]);
  expect((await runs("show", running.name, "3")).steps).toMatchObject([
    { id: "get", state: "failed", outcome: "error", tries: 2 },
  ]);
  const shown = await cluster().cli(["runs", "show", running.name, "2"]);
  expect(shown.stdout).toMatch(/get +succeeded +default +1 .*"status":200.*Result: \{"asked"/s);
  expect(shown.stdout).not.toContain("sha256=");

  await cluster().client.stop(running.name, 30_000);
  await expect
    .poll(() =>
      post("{}").then(
        ([status]) => status,
        () => 503,
      ),
    )
    .toBe(503);
  held[0]();
  expect(await slow).toEqual([200, { asked: "/?q=slow" }]);
  expect((await running.ended()).state).toBe("stopped");
});

test("a NATS subject starts runs, and one run is one trace", async () => {
  const configuration = (ports) => ({ host: "127.0.0.1", port: ports.client, authorization: { token: "t" } });
  const server = await NatsServer.start({
    folder: temporaryFolder(),
    ports: { client: -1 },
    configuration,
    log() {},
  });
  onTestFinished(() => server.close());
  const address = `127.0.0.1:${server.ports.client}`;
  const say = (id: string, after?: string[]) => ({
    id,
    use: "log",
    after,
    with: { message: "{{ trigger.subject }} {{ trigger.payload.n }}" },
  });
  const triggers = [
    {
      id: "orders",
      use: "nats",
      config: { url: `nats://t@${address}`, subject: "orders.*", format: "json" },
    },
  ];
  const running = await Flow.start(
    cluster(),
    fileOf({ triggers, steps: [say("left"), say("right"), say("both", ["left", "right"])] }),
  );
  await expect.poll(() => running.lines("workflow", "log")).toEqual(['Listening on "orders.*".']);
  const client = await connect({ servers: address, token: "t" });
  client.publish("orders.new", "not JSON");
  const stated = headers();
  stated.set("Content-Encoding", "gzip");
  stated.set("traceparent", `00-${"a".repeat(32)}-${"b".repeat(16)}-01`);
  client.publish("orders.new", gzipSync('{"n":7615000000000000123}'), { headers: stated });
  await client.drain();

  await expect.poll(() => running.lines("both", "log")).toEqual(["orders.new 7615000000000000123"]);
  expect((await running.lines("workflow", "log"))[1]).toMatch(/started no run: the body is not JSON/);
  await expect.poll(async () => (await runs("list", running.name))[0]?.state).toBe("succeeded");
  expect((await runs("show", running.name, "1")).values).toContain("7615000000000000123");
  const [{ traceId }] = await runs("list", running.name);
  expect(traceId).toBe("a".repeat(32));
  const work = async () =>
    (await cluster().cli(["trace", "view", traceId, "--json"])).stdout.match(/"(step|trigger) \w+"/g)?.sort();
  await expect.poll(work).toEqual(['"step both"', '"step left"', '"step right"', '"trigger orders"']);
  await running.stop();
});

test("a durable workflow finishes each of 1,000 runs once, although a machine is killed, and keeps none", async () => {
  const own = await startCluster({ machines: { a: [], b: [] } });
  const code = `
    import { component, trigger } from "headrace";
    import { z } from "zod";
    export const numbers = trigger({ name: "numbers", outports: { n: z.number() },
      async run(_, { fire, position = 0 }) { for (let n = position; n < 1000; n++) await fire({ n }, n + 1); } });
    export const check = component({ name: "check", inports: { n: z.number() }, outports: { twice: z.number() }, outcomes: { odd: {} },
      run: ({ n }, { outcome }) => (n % 2 ? outcome("odd") : { twice: 2 * n }) });`;
  const file = fileOf(
    {
      durable: true,
      components: ["parts.ts"],
      triggers: [{ id: "all", use: "numbers" }],
      steps: [
        { id: "check", use: "check", replicas: 2, with: { n: "{{ trigger.n }}" } },
        { id: "even", use: "delay", after: "check", with: { duration: "30ms" } },
        {
          id: "end",
          use: "delay",
          replicas: 2,
          after: ["even", { step: "check", outcome: "odd" }],
          with: { duration: "1ms" },
        },
      ],
      result: ["{{ trigger.n }}", "{{ steps.check.twice | default: -1 }}"],
    },
    { "parts.ts": code },
  );
  const running = await Flow.start(own, file);
  await expect
    .poll(async () => (await running.status()).edges.find(({ to }) => to === "workflow/end")?.delivered)
    .toBeGreaterThan(150);
  const { nodes } = await running.status();
  expect(new Set(nodes.map(({ machine }) => machine)).size).toBe(2);
  await own.daemons[nodes.find(({ id }) => id === "workflow").machine].stop("SIGKILL");

  const status = await running.ended();
  expect(status).toMatchObject({
    state: "finished",
    results: [{ value: { started: 1000, succeeded: 1000, failed: 0 } }],
  });
  expect(status.nodes.find(({ id }) => id === "workflow")?.restarts).toBe(1);
  for (const id of ["check", "even", "end"])
    expect(status.edges.find(({ to }) => to === `workflow/${id}`)).toMatchObject({
      delivered: 1000,
      dropped: 0,
    });
  const get = (path: string) =>
    fetch(`http://${own.address}/api/v1/dataflows/${running.name}/runs/${path}`, {
      headers: { authorization: `Bearer ${own.token}` },
    });
  for (let n = 0; n < 1000; n++)
    expect((await (await get(String(n + 1))).json()).result).toBe(`[${n},${n % 2 ? -1 : 2 * n}]`);
  for (const { id, replicas } of [
    { id: "workflow", replicas: 1 },
    { id: "even", replicas: 1 },
    { id: "end", replicas: 2 },
  ])
    expect((await running.lines(id, "log")).filter((line) => line.startsWith("Open"))).toEqual(
      Array(replicas).fill("Open runs: 0. Saved entries: 0."),
    );
});
