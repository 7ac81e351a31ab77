/** `headrace ros2-types`: the messages of a ROS environment, as TypeScript or C++. */
import { writeFileSync } from "node:fs";
import { HeadraceError, messageOf } from "../../../graph/errors.ts";
import { quote } from "../../../graph/problems.ts";
import { defineCommand, valued } from "../../arguments/options.ts";
import { asCpp } from "../../ros2/cpp.ts";
import { describe } from "../../ros2/model.ts";
import { asTypeScript } from "../../ros2/typescript.ts";
import { inline, print } from "../../terminal/output.ts";

export const ros2Types = defineCommand({
  command: "ros2-types <types...>",
  describe: "Write ROS 2 types as TypeScript or C++",
  builder: (yargs) =>
    yargs
      .positional("types", {
        type: "string",
        array: true,
        demandOption: true,
        describe: "Messages, services, actions or whole packages",
      })
      .options({
        out: {
          ...valued("out", "The file to write: .ts or .hpp", (file) => {
            if (!/\.(m?ts|h|hh|hpp)$/.test(file)) throw new Error("its name must end with .ts or .hpp.");
            return file;
          }),
          demandOption: true,
        },
      })
      .example("$0 ros2-types geometry_msgs/Twist std_srvs --out ros.ts", "One message, and a package"),

  handler({ types, out }) {
    const odd = types.find((name) => !/^[a-z]\w*(\/(msg|srv|action))?(\/[A-Z]\w*)?$/.test(name));
    if (odd !== undefined)
      throw new HeadraceError(
        "invalid",
        `${quote(odd)} is not a package or a type, such as geometry_msgs/Twist.`,
      );
    const messages = describe(types);
    const note = `Written by "headrace ros2-types ${types.join(" ")}". Do not edit it.`;
    try {
      writeFileSync(out, (out.endsWith("ts") ? asTypeScript : asCpp)(messages, note));
    } catch (error) {
      throw new HeadraceError("failed", `Cannot write ${quote(out)}: ${messageOf(error)}`);
    }
    print(`Wrote ${messages.length} message type${messages.length === 1 ? "" : "s"} to ${inline(out)}.`);
  },
});
