/** The trigger that starts a run for each HTTP request. */
import { createHmac } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { z } from "zod";
import { HeadraceError, messageOf } from "../../../graph/errors.ts";
import { bytes, parsedBy } from "../../../graph/schema/values.ts";
import { stringifyJson } from "../../../graph/text/exact-json.ts";
import { formatBytes } from "../../../graph/text/quantities.ts";
import { sameSecret } from "../../../mesh/protocol/tokens.ts";
import { formatAddress, parseAddress } from "../../../mesh/system/address.ts";
import { trigger } from "../../../node-api/typescript/workflow/components.ts";
import { BodyTooLarge, bodyValue, readBody, unpackBody } from "../bodies.ts";
import { formOf, parseQuery, valuesByName } from "../forms.ts";

const SIGNATURE = "x-hub-signature-256";
const CREDENTIALS = ["authorization", "cookie", SIGNATURE];

/** `core/webhook`. */
export const webhook = trigger({
  scope: "core",
  name: "webhook",
  config: {
    listen: z.string().transform(parsedBy(parseAddress)),
    path: z.string().startsWith("/").default("/"),
    secret: z.string().min(16),
    max_size: bytes.refine((size) => size <= 8 * 2 ** 20, "it can be at most 8MiB.").default(2 ** 20),
    reply: z.boolean().default(false),
  },
  outports: {
    body: z.unknown(),
    headers: z.record(z.string(), z.unknown()),
    query: z.record(z.string(), z.string()),
    query_all: z.record(z.string(), z.array(z.string())),
    form: z.record(z.string(), z.unknown()),
  },

  async run({ listen, path, secret, max_size: limit, reply }, { fire, signal, log }) {
    async function answer(request: IncomingMessage): Promise<[status: number, content: unknown]> {
      const url = new URL(request.url ?? "/", "http://webhook");
      const { authorization = "", [SIGNATURE]: signature } = request.headers;
      const bearer = sameSecret(authorization, `Bearer ${secret}`);
      const unauthorized = {
        error: 'Send the secret as "Authorization: Bearer …", or sign the body with it.',
      };
      if (!bearer && !signature) return [401, unauthorized];
      if (url.pathname !== path) return [404, { error: "There is no webhook at this path." }];
      if (request.method !== "POST") return [405, { error: "A webhook takes POST." }];
      const tooLong = Number(request.headers["content-length"]) > limit;
      const content = tooLong
        ? undefined
        : await readBody(request.iterator({ destroyOnReturn: false }), limit);
      if (!content) return [413, { error: `The body is larger than ${formatBytes(limit)}.` }];
      if (
        !bearer &&
        !sameSecret(String(signature), `sha256=${createHmac("sha256", secret).update(content).digest("hex")}`)
      )
        return [401, unauthorized];

      const headers = Object.fromEntries(
        Object.entries(request.headers).filter(([name]) => !CREDENTIALS.includes(name)),
      );
      const body = await unpackBody(
        content,
        request.headers["content-type"],
        request.headers["content-encoding"],
        limit,
      );
      const query = await parseQuery(url.search.slice(1));
      const run = await fire(
        {
          body: await bodyValue(body),
          form: await formOf(body),
          headers,
          query: Object.fromEntries(query),
          query_all: Object.fromEntries(valuesByName(query)),
        },
        undefined,
        headers,
      );
      if (!reply) return [202, { run: run.id }];
      return run.result.then(
        (result) => [200, result ?? null],
        (error) => [500, { run: run.id, error: messageOf(error) }],
      );
    }

    const server = createServer({ requestTimeout: 30_000 }, async (request, response) => {
      const [status, content] = await answer(request).catch((error) => {
        if (error instanceof BodyTooLarge) return [413, { error: error.message }] as const;
        const isBusy = error instanceof HeadraceError && error.code !== "invalid";
        return [isBusy ? 503 : 400, { error: messageOf(error) }] as const;
      });
      const text = stringifyJson(content);
      const closing = status >= 400 || signal.aborted ? { connection: "close" } : {};
      response.writeHead(status, { "content-type": "application/json", ...closing }).end(text);
    });
    server.maxConnections = 2000;
    await once(server.listen(listen.port, listen.host), "listening");
    const { port } = server.address() as AddressInfo;
    log.info(`The webhook is at http://${formatAddress({ ...listen, port })}${path}`);
    if (!signal.aborted) await once(signal, "abort");
    // Requests that wait for a run's result get it before the server closes.
    await once(server.close(), "close");
  },
});
