/** Newline-delimited JSON on a socket. */
import type { Socket } from "node:net";

/** The version of the messages between a node and its daemon. */
export const NODE_PROTOCOL = 1;

const MAX_LINE = 32 * 2 ** 20;

export function writeLine(socket: Socket, message: object): void {
  if (socket.writable) socket.write(`${JSON.stringify(message)}\n`);
}

/** A line that is not JSON is passed on as undefined. One that never ends closes the socket. */
export function readLines(socket: Socket, handle: (message: unknown) => void): void {
  let rest = "";
  socket.setEncoding("utf8").on("data", (text: string) => {
    const lines = text.split("\n");
    lines[0] = rest + lines[0];
    rest = lines.pop() as string;
    if (rest.length > MAX_LINE) socket.destroy();
    for (const line of lines) handle(parse(line));
  });
}

function parse(line: string): unknown {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}

/**
 * A write to a node that has just exited fails, and Node would then close the socket with the node's last commit and
 * goodbye unread. The socket still closes once those have been read.
 */
export function outliveFailedWrites(socket: Socket): void {
  const { _write, _writev } = socket;
  socket._write = (chunk, encoding, done) => _write.call(socket, chunk, encoding, () => done());
  socket._writev = (chunks, done) => _writev?.call(socket, chunks, () => done());
}
