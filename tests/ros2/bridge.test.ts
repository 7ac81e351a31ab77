/** The bridge, against separate rclpy processes. */
import { cpSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { packageRoot } from "../../mesh/package.ts";
import { needsCompilers } from "../bindings/c/build.ts";
import { flow } from "../harness/flows.ts";
import { temporaryFolder } from "../harness/index.ts";
import { needsRos, rosHost } from "./setup.ts";

needsRos();
needsCompilers();

const latched = { durability: "transient_local", keep_last: 20 };
const linesOf = ({ stdout }) =>
  stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));

/** A bridge that publishes each of `source`'s outputs on /to/NAME, and has /from/NAME as its own. */
function bridgeFor(source, types, more = []) {
  const names = Object.keys(types);
  const topics = Object.entries(types).flatMap(([name, message_type]) => [
    { topic: `/to/${name}`, message_type, input: name },
    { topic: `/from/${name}`, message_type, output: name },
  ]);
  const inputs = Object.fromEntries(names.map((name) => [name, `${source}/${name}`]));
  return { ros2: { topics, qos: latched }, inputs, outputs: [...names, ...more] };
}
const readsOf = (...names) => Object.fromEntries(names.map((name) => [name, `bridge/${name}`]));

test("a String, a Twist and an Image cross both ways, and messages that do not fit are named and passed over", async () => {
  const host = rosHost();
  host.peer("topics");
  const code = `
    const data = Uint8Array.from({ length: 640 * 480 * 3 }, (_, index) => index % 251);
    await node.send("text", "bare");
    await node.send("text", { data: 7 });
    await node.send("twist", { linaer: { x: 1 } });
    await node.send("image", { height: -1 });
    await node.send("image", { step: 1.5 });
    await node.send("image", { data: [1, 256] });
    await node.send("text", [{ data: "grüße" }, { data: "two" }]);
    await node.send("twist", { linear: { x: 1.5 }, angular: { z: 2 } });
    await node.send("image", { header: { stamp: new Date(5250) }, width: 640, height: 480, data });
    let left = 10;
    for await (const { type, id, value } of node) {
      if (type !== "input") continue;
      if (id === "image") value.data = value.data instanceof Uint8Array && Buffer.compare(value.data, data) === 0;
      say([id, value]);
      if (--left === 0) break;
    }`;
  const types = { text: "std_msgs/String", twist: "geometry_msgs/msg/Twist", image: "sensor_msgs/Image" };
  const user = {
    on: "b",
    code,
    outputs: Object.keys(types),
    inputs: readsOf(...Object.keys(types), "error"),
  };
  const {
    said,
    stderr,
    code: exit,
  } = await host.run(flow({ user, bridge: { on: "a", ...bridgeFor("user", types, ["error"]) } }));
  expect(exit, stderr).toBe(0);
  const got = (wanted) => said("user").flatMap(([id, value]) => (id === wanted ? value : []));

  expect(got("text")).toEqual([{ data: "GRÜSSE" }, { data: "TWO" }]);
  expect(got("twist")).toEqual([{ linear: { x: 1.5, y: 0, z: 0 }, angular: { x: 0, y: 0, z: 3.5 } }]);
  const sum = Array.from({ length: 640 * 480 * 3 }, (_, index) => index % 251).reduce((a, b) => a + b);
  expect(got("image")).toMatchObject([
    { width: 640, height: 480, data: true, encoding: `sum ${sum} at 5.250000000` },
  ]);
  expect(
    got("error")
      .map(({ message }) => message)
      .sort(),
  ).toEqual([
    'geometry_msgs/Twist has no field "linaer". Did you mean "linear"?',
    "sensor_msgs/Image.data[] is 256.0, which does not fit uint8.",
    "sensor_msgs/Image.height is -1.0, which does not fit uint32.",
    "sensor_msgs/Image.step is 1.5, which does not fit uint32.",
    "std_msgs/String is of the type string, and must be a struct.",
    "std_msgs/String.data is of the type double, and must be a string.",
  ]);
  expect(stderr).toContain('a message on "twist" was not bridged');
});

test("each of ROS's own test messages comes back the same through TypeScript and C++, by their generated types", async () => {
  const names =
    "Arrays BasicTypes BoundedSequences Builtins Constants Defaults Empty MultiNested Nested Strings UnboundedSequences WStrings".split(
      " ",
    );
  const ports = (source) => ({
    inputs: Object.fromEntries(names.map((name) => [name, `${source}/${name}`])),
    outputs: names,
  });
  const script = {
    ...ports("bridge"),
    build: "headrace ros2-types test_msgs --out ros.ts",
    before: 'import { test_msgs } from "./ros.ts";',
    code: `for await (const event of node)
      if (event.type === "input") await test_msgs[event.id].send(node, event.id, test_msgs[event.id].read(event));`,
  };
  const cases = names.map(
    (name) =>
      `if (event.id == "${name}") node.send(event.id, Encoded(read<test_msgs::${name}>(event.payload)));`,
  );
  const source = `#include "ros.hpp"
    using namespace headrace::ros2;
    static_assert(test_msgs::Constants::INT64_CONST == -40000000 && test_msgs::Constants::BOOL_CONST);
    int main() {
      headrace::Node node;
      for (auto &event : node) if (event.type == headrace::EventType::Input) { ${cases.join("\n")} }
    }`;
  const compiled = {
    ...ports("script"),
    path: "./relay",
    build: `headrace ros2-types test_msgs --out ros.hpp
      c++ -std=c++17 -Wall -Wextra -Wpedantic -Werror -fsanitize=address relay.cpp $(headrace flags cpp) -o relay`,
  };
  const bridge = bridgeFor("again", Object.fromEntries(names.map((name) => [name, `test_msgs/${name}`])));
  const host = rosHost();
  const peer = host.peer("every_type", ...names);
  const run = host.start(
    flow(
      { bridge, script, compiled, again: { ...script, ...ports("compiled") } },
      {},
      { "relay.cpp": source },
    ),
  );
  await Promise.race([
    run.exited,
    expect.poll(() => peer.stdout.split("\n").length, { timeout: 150_000 }).toBe(names.length + 2),
  ]);
  expect(linesOf(peer).filter(Array.isArray).sort(), run.output + peer.stderr).toEqual(
    names.map((name) => [name, true]),
  );
  expect((await run.stop("SIGINT")).code, run.stderr).toBe(0);
}, 180_000);

const first = (source) => ({ inputs: { in: source }, code: "say((await node.next()).value);" });

test("a latched topic gives what was published before the bridge began", async () => {
  const host = rosHost();
  await host.peer("latched").waitFor("ready");
  const bridge = { ros2: { topic: "/map", message_type: "std_msgs/String", qos: latched }, outputs: ["map"] };
  const { said, code, stderr } = await host.run(flow({ bridge, user: first("bridge/map") }));
  expect([code, said("user")], stderr).toEqual([0, [{ data: "before the bridge" }]]);
});

test("peers with an incompatible QoS are named, and so are messages that ROS loses", async () => {
  const host = rosHost();
  for (const role of ["picky", "burst"]) host.peer(role);
  const message_type = "std_msgs/String";
  const topics = [
    { topic: "/loose", message_type, qos: { reliable: true } },
    { topic: "/strict", message_type, direction: "publish" },
    { topic: "/burst", message_type, qos: { keep_last: 1 } },
  ];
  const bridge = { ros2: { topics }, inputs: { strict: "idle/out" }, outputs: ["loose", "burst"] };
  const run = host.start(flow({ bridge, idle: { outputs: ["out"], code: "for await (const _ of node);" } }));
  await run.waitFor(/\/loose: a publisher has an incompatible QoS policy, reliability.*"reliable"/);
  await run.waitFor(/\/strict: a subscriber has an incompatible QoS policy, durability.*"durability"/);
  await run.waitFor(/\/burst: \d+ messages were lost in ROS/);
  expect((await run.stop("SIGINT")).code).toBe(0);
});

test("as a service's client it waits for the server, by query or by ports, and gives up on one that never comes", async () => {
  const host = rosHost();
  const client = (service, timeout) => ({
    service,
    service_type: "std_srvs/SetBool",
    role: "client",
    timeout,
  });
  const code = `
    const answer = node.query("call", { data: true });
    say(await node.query("absent", {}).catch((error) => error.message));
    say(await answer);
    say(await node.query("call", { data: 1 }).catch((error) => error.message));
    await node.send("out", { data: false }, { mine: 7 });
    const { value, metadata } = await node.next();
    say([value, metadata]);`;
  const run = host.start(
    flow({
      user: {
        code,
        queries: { call: "asked/call", absent: "lonely/call" },
        inputs: { in: "ported/out" },
        outputs: ["out"],
      },
      asked: { ros2: client("/switch", "25s"), queryables: ["call"] },
      lonely: { ros2: client("/absent", "300ms"), queryables: ["call"] },
      ported: { ros2: client("/switch"), inputs: { in: "user/out" }, outputs: ["out"] },
    }),
  );
  await run.waitFor("the service /absent did not appear within 0.3s");
  host.peer("service_server");
  const { code: exit, stdout, stderr } = await run.exited;
  expect(exit, stderr).toBe(0);
  expect(stdout).toContain('{"success":true,"message":"asked True"}');
  expect(stdout).toContain("SetBool_Request.data is of the type double, and must be a bool.");
  expect(stdout).toContain('[{"success":false,"message":"asked False"},{"mine":7}]');
});

test("as a service's server it answers through a query or through ports, and makes up no response for a failure", async () => {
  const host = rosHost();
  const server = (service) => ({ service, service_type: "std_srvs/SetBool", role: "server", timeout: "2s" });
  const code = `
    for await (const event of node) {
      if (event.type === "query") event.value.data ? event.reply({ message: "queried" }) : event.fail(new Error("I refuse"));
      if (event.type === "input" && event.value.data) await node.send("out", { message: "ported" }, event.metadata);
    }`;
  const run = host.start(
    flow({
      user: { code, queryables: ["switch"], inputs: { in: "ported/out" }, outputs: ["out"] },
      asking: { ros2: server("/by_query"), queries: { handle: "user/switch" } },
      ported: { ros2: server("/by_ports"), inputs: { in: "user/out" }, outputs: ["out"] },
    }),
  );
  const peer = host.peer("service_client");
  await peer.waitFor("ready");
  expect(linesOf(peer)).toEqual([["/by_query", "queried", true], ["/by_ports", "ported", true], "ready"]);
  await run.waitFor(/\/by_query: a request gets no response: .*I refuse/);
  await run.waitFor(/\/by_ports: a request gets no response: none came on "in" within 2s/);
  expect(await run.stop("SIGINT")).toMatchObject({ code: 0, stderr: expect.not.stringContaining("SIGTERM") });
});

test("as an action's client it passes on feedback and results, and cancels", async () => {
  const host = rosHost();
  host.peer("action_server");
  const code = `
    for (const [goal_id, order] of [[0, 6], ["bad", -1], ["long", 1e6]]) await node.send("goal", { order }, { goal_id });
    let [left, cancelled] = [3, false];
    for await (const { id, value, metadata: { goal_id, goal_status } } of node) {
      if (id === "feedback" && goal_id === "long" && value.sequence.length > 8 && !cancelled)
        cancelled = !(await node.send("cancel", null, { goal_id }));
      if (id === "result") say([goal_id, goal_status, [...value.sequence.slice(0, 7)]]);
      if (id === "result" && --left === 0) break;
    }`;
  const ros2 = { action: "/fibonacci", action_type: "test_msgs/Fibonacci", role: "client", timeout: "30s" };
  const {
    said,
    code: exit,
    stderr,
  } = await host.run(
    flow({
      user: { code, inputs: readsOf("feedback", "result"), outputs: ["goal", "cancel"] },
      bridge: { ros2, inputs: { goal: "user/goal", cancel: "user/cancel" }, outputs: ["feedback", "result"] },
    }),
  );
  expect(exit, stderr).toBe(0);
  expect(said("user").sort()).toEqual([
    ["0", "succeeded", [0, 1, 1, 2, 3, 5]],
    ["bad", "rejected", []],
    ["long", "canceled", [0, 1, 1, 2, 3, 5, 8]],
  ]);
});

test("as an action's server it takes goals, and passes on feedback, a cancellation and results", async () => {
  const host = rosHost();
  const code = `
    let feeding;
    for await (const { type, id, value, metadata } of node) {
      if (type !== "input") continue;
      if (id === "cancel") {
        clearInterval(feeding);
        await node.send("result", { sequence: [-1] }, { ...metadata, goal_status: "canceled" });
        break;
      }
      if (value.order < 10) await node.send("result", { sequence: [value.order] }, metadata);
      else feeding = setInterval(() => node.send("feedback", { sequence: [1] }, metadata), 50);
    }`;
  const ros2 = { action: "/count", action_type: "test_msgs/action/Fibonacci", role: "server" };
  const peer = host.peer("action_client");
  const { code: exit, stderr } = await host.run(
    flow({
      user: { code, inputs: readsOf("goal", "cancel"), outputs: ["feedback", "result"] },
      bridge: {
        ros2,
        inputs: { feedback: "user/feedback", result: "user/result" },
        outputs: ["goal", "cancel"],
      },
    }),
  );
  expect(exit, stderr).toBe(0);
  await peer.waitFor("ready");
  expect(linesOf(peer)).toEqual([[4, [3]], [5, [-1]], "ready"]);
});

test("the example steers the turtle from C++ on another machine", async () => {
  const [host, folder] = [rosHost(), temporaryFolder()];
  cpSync(join(packageRoot, "examples/turtle"), folder, { recursive: true });
  host.python(join(folder, "simulator.py"));
  const { code, stdout, stderr } = await host.run(join(folder, "dataflow.yml"));
  expect(code, stderr).toBe(0);
  expect(stdout).toContain("The turtle has arrived at 2.0, 3.0.");
}, 180_000);
