import { expect, test } from "vitest";
import { parseGraph } from "../load.ts";

const text = (keys) =>
  `nodes:\n  - { id: a, path: a.ts, outputs: [out], queryables: [q] }\n  - { id: 2-b, ${keys} }\n`;
const settingsOf = (keys) => parseGraph(text(keys), "f.yml").graph.nodes[1].program.settings;
const TOPIC = "topic: /a, message_type: std_msgs/String";
const SERVICE = "service: /a, service_type: std_srvs/Empty";
const ACTION = "action: /a, action_type: test_msgs/Fibonacci";

test("topics get their ports and their QoS", () => {
  const topics = `[
    { topic: /cam/raw, message_type: a/B },
    { topic: ~/map, message_type: a/msg/B, output: grid, qos: { durability: transient_local } },
    { topic: cmd, message_type: a/B, input: in, qos: { keep_last: 2, lease_duration: 0.5 } }]`;
  expect(
    settingsOf(
      `ros2: { topics: ${topics}, qos: { keep_last: 5 } }, inputs: { in: a/out }, outputs: [cam_raw, grid]`,
    ),
  ).toMatchObject({
    nodeName: "_2_b",
    reportsErrors: false,
    topics: [
      { direction: "subscribe", port: "cam_raw", qos: { reliable: false, keepLast: 5 } },
      { direction: "subscribe", port: "grid", qos: { reliable: true } },
      { direction: "publish", port: "in", qos: { reliable: true, keepLast: 2, leaseMs: 500 } },
    ],
  });
});

test.each([
  ["ros2: {}", 'exactly one of "topic"'],
  [`ros2: { ${TOPIC}, ${SERVICE} }`, 'exactly one of "topic"'],
  ["ros2: { topic: /a }", '"topic" needs "message_type"'],
  [`ros2: { ${TOPIC}, role: client }, outputs: [o]`, '"role" does not go with "topic"'],
  ["ros2: { topic: /a b, message_type: a/B }, outputs: [o]", "not a ROS name"],
  ["ros2: { topic: /a, message_type: os.path/B }, outputs: [o]", "a package and a type"],
  [`ros2: { ${TOPIC}, qos: { reliabel: true } }, outputs: [o]`, 'Did you mean "reliable"'],
  [`ros2: { ${TOPIC} }`, "needs one output, and has 0"],
  [`ros2: { ${TOPIC} }, outputs: [o], inputs: { in: a/out }`, 'no use for its input "in"'],
  [`ros2: { ${TOPIC} }, outputs: [o], path: b.ts`, "can have no other"],
  [`ros2: { ${TOPIC} }, outputs: [o], replicas: 2`, "one replica"],
  [
    `ros2: { topics: [{ ${TOPIC}, output: pose }] }, outputs: [poes]`,
    'an output "pose". Did you mean "poes"',
  ],
  [`ros2: { ${SERVICE}, role: client }`, 'under "queryables"'],
  [`ros2: { ${SERVICE}, role: server }, inputs: { in: a/out }`, "needs one output"],
  [`ros2: { ${ACTION}, role: server }, outputs: [goal]`, 'an input "result"'],
])("%s is refused at its place", (keys, message) => {
  expect(() => settingsOf(keys)).toThrow(/^f\.yml:3:\d+ {2}node "2-b"/);
  expect(() => settingsOf(keys)).toThrow(message);
});
