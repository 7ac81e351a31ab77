/** A Unix socket that leads to this machine's NATS server, for nodes that have no network. NATS itself offers only TCP. */
import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import type { LinkTarget } from "../../mesh/protocol/node.ts";

/** Resolves to the function that closes it. Nodes log in through it as usual, so it grants nothing. */
export async function openNatsRelay(path: string, target: () => LinkTarget): Promise<() => void> {
  const sockets = new Set<Socket>();
  const server = createServer((node) => {
    const { host, port } = target();
    const nats = connect({ host, port, noDelay: true });
    for (const [from, to] of [
      [node, nats],
      [nats, node],
    ] as const) {
      sockets.add(from);
      from.on("error", () => {}).pipe(to);
      from.on("close", () => {
        sockets.delete(from);
        // What a node wrote just before it ended must still arrive.
        to.resume().destroySoon();
      });
    }
  });
  await once(server.listen(path), "listening");
  return () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
}
