/** The components that come with Headrace. */
import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import { messageOf } from "../../graph/errors.ts";
import { formatBytes } from "../../graph/quantities.ts";
import { withoutSecrets } from "../../graph/urls.ts";
import { bytes, delay as duration } from "../../graph/values.ts";
import { component } from "../../node-api/workflow/parts.ts";
import { bodyText, bodyValue, readBody } from "./bodies.ts";

export const log = component({
  scope: "core",
  name: "log",
  inports: {
    message: z.unknown().refine((value): boolean => value !== undefined, "it is missing"),
    level: z.enum(["debug", "info", "warn", "error"]).default("info"),
  },
  run: ({ message, level }, context) =>
    context.log[level](typeof message === "string" ? message : bodyText(message)),
});

export const delay = component({
  scope: "core",
  name: "delay",
  inports: { duration },
  run: (inports, { signal }) => sleep(inports.duration, undefined, { signal }),
});

export const http = component({
  scope: "core",
  name: "http",
  inports: {
    url: z.url({ protocol: /^https?$/ }),
    method: z.enum(["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"]).default("GET"),
    query: z.record(z.string(), z.coerce.string()).default({}),
    headers: z.record(z.string(), z.coerce.string()).default({}),
    body: z.unknown().optional(),
    max_size: bytes.default(2 ** 20),
  },
  outports: { status: z.number(), headers: z.record(z.string(), z.string()), body: z.unknown() },

  async run({ url, method, query, headers: given, body, max_size: limit }, { signal }) {
    const target = new URL(url);
    for (const [name, value] of Object.entries(query)) target.searchParams.append(name, value);
    const headers = new Headers(given);
    const isJson = body !== undefined && typeof body !== "string" && !(body instanceof Uint8Array);
    if (isJson && !headers.has("content-type")) headers.set("content-type", "application/json");
    const request = `${method} ${withoutSecrets(url)}`;
    const response = await fetch(target, {
      method,
      headers,
      signal,
      body: isJson ? bodyText(body) : (body as string | undefined),
    }).catch((error) => {
      throw new Error(
        `${request} failed: ${withoutSecrets(messageOf(error.cause ?? error).replace(url, "its URL"))}`,
      );
    });
    const content = await readBody(response.body ?? [], limit);
    if (!response.ok)
      throw new Error(
        `${request} was answered with ${response.status}. ${content?.toString("utf8", 0, 200) ?? ""}`.trim(),
      );
    if (!content)
      throw new Error(`The answer to ${request} is larger than ${formatBytes(limit)}. Raise "max_size".`);
    return {
      status: response.status,
      headers: Object.fromEntries(response.headers),
      body: bodyValue(content, response.headers.get("content-type")),
    };
  },
});
