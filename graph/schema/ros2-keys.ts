/** The keys under a node's `ros2`. They are dora's, but for `timeout`. */
import { z } from "zod";
import { delay, duration, filledText, literal, mapping, text } from "./values.ts";

const TOKEN = String.raw`[A-Za-z_]\w*`;
const rule = "Between slashes it has letters, digits and _, and no digit first.";
const name = text.refine(
  (value) => new RegExp(`^(~/|/)?${TOKEN}(/${TOKEN})*$`).test(value) && value.length <= 247,
  `it is not a ROS name. ${rule}`,
);

function typeName(kind: string, example: string) {
  return text
    .refine(
      (value) => new RegExp(String.raw`^[a-z]\w*/(${kind}/)?[A-Z][A-Za-z\d]*$`).test(value),
      `it must be a package and a type, such as ${example}.`,
    )
    .describe(`Its type, such as \`${example}\`.`);
}

export const qosKeys = mapping(
  {},
  {
    reliable: literal(z.boolean()).describe(
      "Whether lost messages are sent again. Default: true, but false for a `volatile` subscription. These match any peer.",
    ),
    durability: z
      .enum(["volatile", "transient_local"])
      .describe("With `transient_local`, a late subscriber gets the kept messages. Default: `volatile`."),
    keep_last: literal(z.int().min(1).max(10_000)).describe("How many messages ROS keeps. Default: 10."),
    keep_all: literal(z.boolean()).describe("If true, it keeps all that it can. Default: false."),
    liveliness: z
      .enum(["automatic", "manual_by_topic", "manual_by_participant"])
      .describe("The last is taken as `manual_by_topic`, since ROS 2 has dropped it. Default: `automatic`."),
    lease_duration: delay.describe("How long a publisher counts as alive. Default: for ever."),
    max_blocking_time: delay.describe(
      "How long a message that ROS has no room for is offered again, before it is reported. Default: `100ms`.",
    ),
  },
);

const topic = name.describe("A topic to bridge.");
const messageType = typeName("msg", "geometry_msgs/Twist");
const direction = z
  .enum(["subscribe", "publish"])
  .describe("From ROS to an output, or from an input to ROS. Default: `subscribe`.");

const topicKeys = mapping(
  { topic, message_type: messageType },
  { direction, input: filledText, output: filledText, qos: qosKeys },
);

export const ros2Keys = mapping(
  {},
  {
    topic,
    message_type: messageType,
    direction,
    topics: z
      .array(topicKeys)
      .min(1)
      .max(64)
      .describe("Up to 64 topics, each with the three keys above, its `input` or `output`, and any `qos`."),
    service: name.describe("A service to call or to offer."),
    service_type: typeName("srv", "std_srvs/SetBool"),
    action: name.describe("An action to call or to offer."),
    action_type: typeName("action", "nav2_msgs/NavigateToPose"),
    role: z.enum(["client", "server"]).describe("The bridge's own, in a service or an action."),
    timeout: duration.describe(
      "How long it waits for a server to appear, and for each answer. Default: `10s`.",
    ),
    namespace: text
      .refine(
        (value) => new RegExp(`^/?(${TOKEN}(/${TOKEN})*)?$`).test(value),
        `it is not a ROS namespace. ${rule}`,
      )
      .describe("Of its ROS node, and so of relative names. Default: `/`."),
    node_name: text
      .refine(
        (value) => new RegExp(`^${TOKEN}$`).test(value),
        "it may hold letters, digits and _, and no digit first.",
      )
      .describe("Of its ROS node. Default: the node's id, with `_` for what ROS refuses."),
    qos: qosKeys.describe("For its topics, its service, or its action's feedback."),
  },
);

export type Ros2Entry = z.output<typeof ros2Keys>;
export type TopicEntry = z.output<typeof topicKeys>;
export type QosEntry = z.output<typeof qosKeys>;
