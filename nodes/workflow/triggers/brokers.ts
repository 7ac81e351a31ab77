/** Triggers that start a run for each message from a broker of the user's. Each loads its client only when it runs. */

import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { ConsumeMessage } from "amqplib";
import { z } from "zod";
import { HeadraceError, messageOf } from "../../../graph/errors.ts";
import { quote } from "../../../graph/problems.ts";
import { bytes } from "../../../graph/schema/values.ts";
import { withoutSecrets } from "../../../graph/text/urls.ts";
import { Mutex } from "../../../mesh/system/mutex.ts";
import { trigger } from "../../../node-api/typescript/workflow/components.ts";
import { bodyValue, unpackBody } from "../bodies.ts";

const RECONNECT_MS = 1000;
const MAX_UNREAD = 10_000;
/** `auto` goes by each message's content type. */
const format = z.enum(["auto", "json"]).default("auto");
/** The most that a compressed payload may unpack to. */
const maxUnpacked = bytes
  .refine((size) => size <= 16 * 2 ** 20, "it can be at most 16MiB.")
  .default(8 * 2 ** 20);

/**
 * Returns a function that reads a message's payload. It reads one at a time: unpacking takes a varying time, and runs
 * must start in the order of their messages all the same.
 */
function payloadReader(config: { format: "auto" | "json"; max_unpacked: number }) {
  const mutex = new Mutex();
  let waiting = 0;
  return async (
    content: Uint8Array,
    type: string | undefined,
    encoding: string | undefined,
  ): Promise<unknown> => {
    if (waiting >= MAX_UNREAD)
      throw new HeadraceError("conflict", `${MAX_UNREAD} messages are waiting to be read.`);
    waiting++;
    return mutex
      .run(() => unpackBody(content, type, encoding, config.max_unpacked, config.format === "json"))
      .then(bodyValue)
      .finally(() => waiting--);
  };
}

/** `core/nats`. */
export const nats = trigger({
  scope: "core",
  name: "nats",
  config: {
    url: z.url({ protocol: /^(nats|tls)$/ }),
    subject: z.string().regex(/^[^\s.]+(\.[^\s.]+)*$/, "it is not a NATS subject"),
    queue: z.string().regex(/^\S+$/, "it cannot hold spaces").optional(),
    format,
    max_unpacked: maxUnpacked,
  },
  outports: { subject: z.string(), payload: z.unknown(), headers: z.record(z.string(), z.string()) },

  async run({ url, subject, queue, ...config }, { fire, signal, log }) {
    const payloadOf = payloadReader(config);
    const { subscribeExternal } = await import("../../../mesh/nats/external-subscription.ts");
    let dropped = 0;
    const report = setInterval(() => {
      if (dropped > 0)
        log.warn(`Messages on "${subject}" that started no run, since too many were waiting: ${dropped}.`);
      dropped = 0;
    }, 1000);
    const start = async (
      on: string,
      content: Uint8Array,
      headers: Record<string, string>,
    ): Promise<unknown> =>
      fire(
        {
          subject: on,
          headers,
          payload: await payloadOf(content, headers["content-type"], headers["content-encoding"]),
        },
        undefined,
        headers,
      );
    await subscribeExternal({ url, subject, queue, signal, log: log.info }, (...message) =>
      start(...message).catch((error) => {
        if (error instanceof HeadraceError && error.code === "conflict") dropped++;
        else log.warn(`A message on "${subject}" started no run: ${messageOf(error)}`);
      }),
    ).finally(() => setTimeout(() => clearInterval(report), 1000));
  },
});

/** `core/amqp`. */
export const amqp = trigger({
  scope: "core",
  name: "amqp",
  config: {
    url: z.url({ protocol: /^amqps?$/ }),
    queue: z.string().min(1),
    prefetch: z.int().min(1).max(1000).default(100),
    format,
    max_unpacked: maxUnpacked,
  },
  outports: {
    payload: z.unknown(),
    routing_key: z.string(),
    headers: z.record(z.string(), z.unknown()),
    redelivered: z.boolean(),
  },

  async run({ url, queue, prefetch, ...config }, { fire, signal, log }) {
    const payloadOf = payloadReader(config);
    const { connect } = await import("amqplib");
    const rounded = new Set<string>();
    let hasWorked = false;

    /** Returns at the stop, and throws if the connection ends. What is not acknowledged by then comes again. */
    async function consume(): Promise<void> {
      const connection = await connect(url);
      const broken = new AbortController();
      const open = new Set<Promise<void>>();
      const breakOff = (error?: unknown): void =>
        broken.abort(error ?? new Error("the broker closed the connection"));
      try {
        connection.on("error", breakOff).on("close", breakOff);
        const channel = (await connection.createChannel()).on("error", breakOff);
        const handle = async (message: ConsumeMessage): Promise<void> => {
          const { content, fields, properties } = message;
          try {
            const payload = await payloadOf(content, properties.contentType, properties.contentEncoding);
            for (const [name, value] of Object.entries(properties.headers ?? {})) {
              // The client library has rounded it already.
              if (Number.isInteger(value) && !Number.isSafeInteger(value) && !rounded.has(name)) {
                rounded.add(name);
                log.warn(`The header ${quote(name)} is past 2^53, and may be rounded. Send it as a string.`);
              }
            }
            const run = await fire(
              {
                payload,
                routing_key: fields.routingKey,
                headers: properties.headers ?? {},
                redelivered: fields.redelivered,
              },
              undefined,
              properties.headers,
            );
            await run.safe;
            channel.ack(message);
          } catch (error) {
            if (signal.aborted || broken.signal.aborted) return;
            const isBusy = error instanceof HeadraceError && error.code === "conflict";
            if (!isBusy)
              log.warn(`A message from "${queue}" started no run, and is rejected: ${messageOf(error)}`);
            channel.reject(message, isBusy);
          }
        };
        await channel.prefetch(prefetch);
        const { consumerTag } = await channel.consume(queue, (message) => {
          if (!message) return breakOff(new Error("the broker cancelled the subscription"));
          const handling = handle(message)
            .catch(breakOff)
            .finally(() => open.delete(handling));
          open.add(handling);
        });
        hasWorked = true;
        log.info(`Taking messages from the queue "${queue}".`);
        const either = AbortSignal.any([signal, broken.signal]);
        if (!either.aborted) await once(either, "abort");
        broken.signal.throwIfAborted();
        await channel.cancel(consumerTag);
        await Promise.all(open);
        // Closing the channel waits until the broker has had the acknowledgements.
        await channel.close();
      } finally {
        await connection.close().catch(() => {});
      }
    }

    while (!signal.aborted) {
      await consume().catch(async (error) => {
        const problem = `Cannot take from "${queue}" at ${withoutSecrets(url)}: ${messageOf(error)}`;
        if (!hasWorked) throw new Error(problem);
        log.warn(`${problem}. Trying again.`);
        await sleep(RECONNECT_MS, undefined, { signal });
      });
    }
  },
});
