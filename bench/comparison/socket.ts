/** The floor: a socket to each consumer, with payloads that begin with their length. Nothing puts them together again. */
import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { fanOut, follower, lead, mailbox, packed, unpacked } from "./workload.ts";

const address = process.env.BENCH_SERVER as string;
const place = address.startsWith("/") ? { path: address } : { host: "127.0.0.1", port: Number(address) };

if (process.argv[2] === "lead") {
  const { post, receipt } = mailbox();
  const sockets: Socket[] = [];
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.push(socket.on("data", (bytes) => post(unpacked(bytes))));
    if (sockets.length === fanOut) server.emit("complete");
  }).listen(place, () => {
    const bound = server.address();
    console.log(`ready ${typeof bound === "string" ? bound : bound?.port}`);
  });
  await once(server, "complete");
  const frames = new WeakMap<Buffer, Buffer>();
  const frameOf = (payload: Buffer): Buffer => {
    const frame =
      frames.get(payload) ?? Buffer.concat([new Uint8Array(Uint32Array.of(payload.length).buffer), payload]);
    frames.set(payload, frame);
    return frame;
  };
  await lead({
    send(payload) {
      for (const socket of sockets) {
        if (!socket.writableCorked) process.nextTick(() => socket.uncork(), socket.cork());
        socket.write(frameOf(payload));
      }
    },
    receipt,
    drain: () => Promise.all(sockets.map((socket) => new Promise((resolve) => socket.write("", resolve)))),
  });
} else {
  const follow = follower();
  const buffer = Buffer.alloc(2 ** 20);
  /** The length and the first byte. */
  const head = Buffer.alloc(5);
  let [filled, left] = [0, 0];
  const callback = (count: number): boolean => {
    for (let at = 0; at < count; ) {
      while (filled < head.length && at < count) {
        head[filled++] = buffer[at++] as number;
        if (filled === head.length) left = head.readUInt32LE() - 1;
      }
      const taken = Math.min(left, count - at);
      [at, left] = [at + taken, left - taken];
      if (filled < head.length || left > 0) break;
      filled = 0;
      const receipt = follow(head[4]);
      if (receipt) socket.write(packed(receipt));
    }
    return true;
  };
  const socket = connect({ ...place, noDelay: true, onread: { buffer, callback } });
}
