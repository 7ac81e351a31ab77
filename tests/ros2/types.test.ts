/** What is said of a missing ROS or type, and what the generated types let through a compiler. */
import { spawnSync } from "node:child_process";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { packageRoot } from "../../mesh/package.ts";
import { needsCompilers } from "../bindings/c/build.ts";
import { activated, needsPython } from "../bindings/python/setup.ts";
import { flow } from "../harness/flows.ts";
import { headrace, project } from "../harness/index.ts";
import { samplesOf } from "../harness/samples.ts";
import { needsRos, rosHost, sourced } from "./setup.ts";

needsRos();
needsPython();
needsCompilers();

const bridgeOf = (message_type) =>
  flow({ bridge: { ros2: { topic: "/a", message_type }, outputs: ["out"] } });
const generate = (cwd, ...args) => headrace(["ros2-types", ...args], { cwd, env: sourced });

test("a machine with no ROS, an unknown type and an unknown package each fail the start, and say so", async () => {
  const without = await headrace(["run", bridgeOf("std_msgs/String")], { env: activated });
  expect(without).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/needs rclpy.*Source ROS 2's setup.bash/),
  });
  const host = rosHost();
  const [misspelt, absent] = await Promise.all(
    ["std_msgs/Strng", "my_msgs/Thing"].map((type) => host.run(bridgeOf(type))),
  );
  expect(misspelt).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no message type "std_msgs/Strng". Did you mean "String"?'),
  });
  expect(absent).toMatchObject({ code: 1, stderr: expect.stringContaining('Install the package "my_msgs"') });
  expect(await generate(project({}), "geometry_msgs/Twst", "--out", "a.ts")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Did you mean "Twist"?'),
  });
});

const PACKAGES = ["test_msgs", "sensor_msgs", "geometry_msgs", "std_msgs", "std_srvs"];

test("in TypeScript, constants and defaults are there, and a wrong type fails to compile", async () => {
  const wrong = [
    'Twist.send(node, "out", geometry_msgs.Pose.create());',
    'Twist.create({ linear: { x: "1" } });',
    "const pose: geometry_msgs.Pose = Twist.read(event);",
  ];
  const head = `import type { InputEvent, Node } from "headrace";
    import { geometry_msgs, sensor_msgs, test_msgs } from "./ros.ts";
    declare const node: Node, event: InputEvent; const { Twist } = geometry_msgs;\n`;
  const cwd = project({
    "package.json": { type: "module" },
    "tsconfig.json": {
      extends: join(packageRoot, "tsconfig.json"),
      compilerOptions: {
        paths: {
          headrace: [join(packageRoot, "index.ts")],
          "headrace/ros2": [join(packageRoot, "node-api/typescript/ros2.ts")],
        },
      },
      include: ["*.ts"],
      exclude: [],
    },
    "wrong.ts": head + wrong.join("\n"),
    "right.ts": `${head}
      const noFix: -1 = sensor_msgs.NavSatStatus.STATUS_NO_FIX;
      export const steer = () => Twist.send(node, "out", { linear: { x: Twist.read(event).angular.z } });
      const { uint64_value } = test_msgs.Defaults.create();
      console.log(noFix, geometry_msgs.Pose.create().orientation.w, uint64_value, sensor_msgs.Image.create({ data: [1] }).data);
      for (const value of [geometry_msgs.Pose.create(), { linear: { x: "1" } }]) try { Twist.read({ value }); } catch (error) { console.log(String(error)); }`,
  });
  symlinkSync(join(packageRoot, "node_modules"), join(cwd, "node_modules"));
  expect(await generate(cwd, ...PACKAGES, "--out", "ros.ts")).toMatchObject({ code: 0 });
  const { stdout } = spawnSync(join(packageRoot, "node_modules/.bin/tsc"), ["--pretty", "false"], {
    cwd,
    encoding: "utf8",
  });
  expect(stdout.match(/^\S+?\(\d+/gm), stdout).toEqual(["wrong.ts(4", "wrong.ts(5", "wrong.ts(6"]);

  const run = spawnSync(process.execPath, ["--import", join(packageRoot, "dist/register.js"), "right.ts"], {
    cwd,
    encoding: "utf8",
  });
  expect(run.stdout.trim().split("\n"), run.stderr).toEqual([
    "-1 1 50000000n Uint8Array(1) [ 1 ]",
    'HeadraceError: geometry_msgs/Twist has no field "position".',
    "HeadraceError: geometry_msgs/Twist.linear.x must be a number.",
  ]);
});

test("in C++, constants and defaults are there, and a wrong type fails to compile", async () => {
  const cwd = project({});
  await generate(cwd, ...PACKAGES, "--out", "ros.hpp");
  await generate(cwd, "geometry_msgs/Twist", "--out", "again.hpp");
  const flags = (await headrace(["flags", "cpp", "--include"])).stdout.trim().split(" ");
  const compile = (type) =>
    spawnSync(
      "c++",
      ["-std=c++17", "-Wall", "-Wextra", "-Werror", "-fsyntax-only", "-I.", ...flags, "-x", "c++", "-"],
      {
        cwd,
        encoding: "utf8",
        input: `#include "ros.hpp"
        #include "again.hpp"
        static_assert(sensor_msgs::NavSatStatus::STATUS_NO_FIX == -1 && geometry_msgs::Pose{}.orientation.w == 1);
        void steer(headrace::ros2::Publisher<geometry_msgs::Twist> &wheels) { wheels.publish(geometry_msgs::${type}{}); }`,
      },
    );
  expect(compile("Twist")).toMatchObject({ status: 0, stderr: "" });
  expect(compile("Pose").stderr).toMatch(/error.*Pose.*Twist/s);
});

test("the manual's samples run", async () => {
  const [script, program] = ["ts", "cpp"].map((language) =>
    samplesOf("ros2.md", language, 1)[0].split("\n\n"),
  );
  const types =
    "headrace ros2-types geometry_msgs/Twist sensor_msgs/Image sensor_msgs/NavSatStatus std_srvs/SetBool --out";
  const ports = { inputs: { in: "camera/out" }, outputs: ["velocity"] };
  const nodes = {
    camera: {
      before: 'import { geometry_msgs, sensor_msgs, std_srvs } from "./ros.ts";',
      code: `await sensor_msgs.Image.send(node, "out", { width: 2 });
        for await (const event of node) {
          if (event.type === "query") event.reply(null), say([event.id, std_srvs.SetBool_Request.read(event).data]);
          if (event.type === "input") say([event.id, geometry_msgs.Twist.read(event).linear.x]);
        }`,
      inputs: { script: "script/velocity", program: "program/velocity" },
      outputs: ["out"],
      queryables: ["lamp"],
    },
    script: {
      ...ports,
      build: `${types} ros.ts`,
      before: script[0],
      code: `const event = await node.next();\n${script[1]}`,
    },
    program: {
      ...ports,
      queries: { lamp: "camera/lamp" },
      build: `${types} ros.hpp\nc++ -std=c++17 main.cpp $(headrace flags cpp) -o main`,
      path: "./main",
    },
  };
  const source = `${program[0]}
    int main() {
      headrace::Node node;
      geometry_msgs::Twist twist;
      std_srvs::SetBool_Request request;
      for (auto &event : node) { ${program[1]} break; }
    }`;
  const { said, stderr } = await rosHost().run(flow(nodes, {}, { "main.cpp": source }));
  expect(said("camera").sort(), stderr).toEqual([
    ["lamp", false],
    ["program", 0],
    ["script", 0.5],
  ]);
});
