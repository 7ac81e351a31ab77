/** Images a second from one rclpy process to another, with either end replaced by a TypeScript node behind a bridge. */
import { join } from "node:path";
import { distFile, packageRoot } from "../../../mesh/package.ts";
import { spawnManaged } from "../../../mesh/system/process-reaper.ts";
import { rosVirtualenv } from "../../../tests/harness/peers.ts";
import { awaitOutput, withDataflow } from "../../harness/run-once.ts";

const TYPES = { images: "sensor_msgs/Image", room: "std_msgs/UInt32" };

export function imageRate(bridged?: "send" | "count"): Promise<number> {
  const [sent, taken] = bridged === "send" ? (["images", "room"] as const) : (["room", "images"] as const);
  const topics = [
    { topic: sent, message_type: TYPES[sent], input: sent },
    { topic: taken, message_type: TYPES[taken], output: taken },
  ];
  const nodes = [
    {
      id: "bridge",
      ros2: { topics, qos: { reliable: true } },
      inputs: { [sent]: `end/${sent}` },
      outputs: [taken],
    },
    { id: "end", path: `scenarios/ros2/${bridged}.ts`, inputs: { in: `bridge/${taken}` }, outputs: [sent] },
  ];
  return withDataflow(nodes, async (file) => {
    const command = (end: string): string =>
      end === bridged ? '"$0" "$1" run "$2"' : `python -u scenarios/ros2/images.py ${end}`;
    // In namespaces of its own, so that discovery goes nowhere else and shared memory goes with it.
    const script = `mount -t tmpfs ros /dev/shm && ip link set lo up || exit; ${command("send")} & ${command("count")}; wait`;
    const namespaces = process.getuid?.() === 0 ? "-nm" : "-rnm";
    const run = spawnManaged(
      "unshare",
      [namespaces, "sh", "-c", script, process.execPath, distFile("cli.js"), file],
      {
        cwd: join(packageRoot, "bench"),
        env: {
          VIRTUAL_ENV: rosVirtualenv,
          PATH: `${rosVirtualenv}/bin:${process.env.PATH}`,
          HOME: join(file, ".."),
        },
      },
    );
    const [, figure] = await awaitOutput(run, /result ([\d.]+)/, 60_000).finally(() => run.signal("SIGKILL"));
    await run.exited;
    return Number(figure);
  });
}
