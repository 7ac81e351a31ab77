/** Listens on a NATS server that is the user's own, and no part of the mesh. */

import { once } from "node:events";
import { messageOf } from "../../graph/errors.ts";
import { connectTo, parseNatsUrl } from "./connection.ts";

interface Listening {
  url: string;
  subject: string;
  queue: string | undefined;
  signal: AbortSignal;
  log(text: string): void;
}

/**
 * Listens until the signal is aborted. It reconnects for ever, and rejects if the server refuses. Header names are
 * in lower case.
 */
export async function subscribeExternal(
  { url, subject, queue, signal, log }: Listening,
  handle: (subject: string, bytes: Uint8Array, headers: Record<string, string>) => unknown,
): Promise<void> {
  const server = parseNatsUrl(url);
  const { host } = server;
  const connection = await connectTo(
    [server],
    {},
    {
      maxReconnectAttempts: -1,
      pingInterval: 10_000,
    },
  ).catch((error) => {
    throw new Error(`Cannot connect to NATS at ${host}: ${messageOf(error)}`);
  });
  try {
    const refused = new Promise<never>((_, reject) => {
      connection.subscribe(subject, {
        queue,
        callback(error, message) {
          if (error) return reject(error);
          const headers = [...(message.headers ?? [])].map(([name, values]) => [
            name.toLowerCase(),
            values.join(", "),
          ]);
          handle(message.subject, message.data, Object.fromEntries(headers));
        },
      });
      void connection.closed().then((error) => reject(error ?? new Error("the connection was closed")));
    });
    refused.catch(() => {});
    void (async () => {
      for await (const { type } of connection.status())
        if (type === "reconnect") log(`Connected to ${host} again. What was published meanwhile is lost.`);
    })();
    await Promise.race([connection.flush(), refused]);
    log(`Listening on "${subject}".`);
    if (!signal.aborted) await Promise.race([once(signal, "abort"), refused]);
  } finally {
    await connection.close();
  }
}
