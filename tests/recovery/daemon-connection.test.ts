import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { packageRoot } from "../../mesh/package.ts";
import { spawnProcess, temporaryFolder } from "../harness/index.ts";

test("a node's last messages get out although its connection is backed up as it exits", async () => {
  const socket = join(temporaryFolder(), "line");
  const server = createServer({ pauseOnConnect: true }).listen(socket);
  onTestFinished(() => void server.close());
  const connected = once(server, "connection");
  const code = `
    import { DaemonConnection } from "./node-api/runtime/daemon-client/daemon-connection.ts";
    const daemon = new DaemonConnection({ socket: ${JSON.stringify(socket)}, secret: "", machine: "a" });
    await new Promise((resolve) => setImmediate(setImmediate, resolve));
    daemon.send({ type: "ballast", text: "x".repeat(5e6) });
    console.log("backed up");
    daemon.block();
    daemon.send({ type: "goodbye" });
    process.exit(1);`;
  const node = spawnProcess([process.execPath, "--import", "tsx", "--input-type=module", "-e", code], {
    cwd: packageRoot,
  });
  await node.waitFor("backed up");
  const lines = (await text((await connected)[0])).trim().split("\n");
  expect(lines.map((line) => JSON.parse(line).type)).toEqual(["hello", "ballast", "goodbye"]);
});
