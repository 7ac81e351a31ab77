import { connect } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { NODE_PROTOCOL, writeLine } from "../../mesh/system/json-lines.ts";
import { type Caller, NodeSocket } from "./node-socket.ts";

test("a node's last words are heard, although an answer to it finds it gone", async () => {
  const nodeSocket = await NodeSocket.open();
  onTestFinished(() => nodeSocket.close());
  const heard: unknown[] = [];
  let caller: Caller | undefined;
  const secret = nodeSocket.expect({
    greet(given) {
      caller = given;
      return undefined;
    },
    onMessage: (message) => heard.push(message),
  });
  const node = connect(nodeSocket.path);
  writeLine(node, { type: "hello", protocol: NODE_PROTOCOL, secret, pid: 1 });
  await expect.poll(() => caller).toBeDefined();

  // All in one turn, so that the daemon writes before it reads.
  writeLine(node, { type: "goodbye", code: 1 });
  node.destroy();
  caller?.send({ type: "answer", id: 1, answer: 1 });
  await caller?.gone;
  expect(heard).toEqual([{ type: "goodbye", code: 1 }]);
});
