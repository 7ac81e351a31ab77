/** The components that come with Headrace. */
import { setTimeout as sleep } from "node:timers/promises";
import { propagation, context as traceContext } from "@opentelemetry/api";
import { z } from "zod";
import { messageOf } from "../../graph/errors.ts";
import { bytes, delay as duration } from "../../graph/schema/values.ts";
import { stringifyJson } from "../../graph/text/exact-json.ts";
import { formatBytes } from "../../graph/text/quantities.ts";
import { withoutSecrets } from "../../graph/text/urls.ts";
import { component } from "../../node-api/typescript/workflow/components.ts";
import { compressionOf } from "../text/decompress.ts";
import { bodyValue, readBody, unpackBody } from "./bodies.ts";
import { displayJson } from "./display.ts";
import { encodeForm, fieldText } from "./forms.ts";

/** `core/log`. */
export const log = component({
  scope: "core",
  name: "log",
  inports: {
    message: z.unknown().refine((value): boolean => value !== undefined, "it is missing"),
    level: z.enum(["debug", "info", "warn", "error"]).default("info"),
  },
  run: ({ message, level }, context) =>
    context.log[level](typeof message === "string" ? message : displayJson(message)),
});

/** `core/delay`. */
export const delay = component({
  scope: "core",
  name: "delay",
  inports: { duration },
  run: (inports, { signal }) => sleep(inports.duration, undefined, { signal }),
});

/** `core/http`. */
export const http = component({
  scope: "core",
  name: "http",
  inports: {
    url: z.url({ protocol: /^https?$/ }),
    method: z.enum(["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"]).default("GET"),
    query: z.record(z.string(), z.unknown()).default({}),
    headers: z.record(z.string(), z.coerce.string()).default({}),
    body: z.unknown().optional(),
    max_size: bytes.default(2 ** 20),
  },
  outports: { status: z.number(), headers: z.record(z.string(), z.string()), body: z.unknown() },

  async run({ url, method, query, headers: given, body, max_size: limit }, { signal }) {
    const target = new URL(url);
    for (const [name, value] of Object.entries(query))
      target.searchParams.append(name, Array.isArray(value) ? value.map(fieldText).join() : fieldText(value));
    const headers = new Headers(given);
    addTraceHeaders(headers);
    const sent = requestBody(body, headers);
    const request = `${method} ${withoutSecrets(url)}`;
    const response = await fetch(target, {
      method,
      headers,
      signal,
      body: sent,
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
    // `fetch` has undone every compression but Zstandard, which it knows only in later releases of Node.
    const isZstd = response.headers.get("content-encoding") === "zstd" && compressionOf(content) === "zstd";
    const answer = await unpackBody(
      content,
      response.headers.get("content-type"),
      isZstd ? "zstd" : undefined,
      limit,
    );
    return {
      status: response.status,
      // `get` joins the values of a header that is there several times, as `set-cookie` often is.
      headers: Object.fromEntries(
        [...response.headers.keys()].map((name) => [name, response.headers.get(name) ?? ""]),
      ),
      body: await bodyValue(answer),
    };
  },
});

/** The server continues the step's trace. Headers that the author has written are left as they are. */
function addTraceHeaders(headers: Headers): void {
  const own: Record<string, string> = {};
  propagation.inject(traceContext.active(), own);
  // A `tracestate` belongs to the `traceparent` beside it.
  if (headers.has("traceparent")) delete own.tracestate;
  for (const [name, value] of Object.entries(own)) if (!headers.has(name)) headers.set(name, value);
}

/** Text and bytes go as they are. Any other value goes as JSON, or as a form if `headers` ask for one. */
function requestBody(
  body: unknown,
  headers: Headers,
): string | Uint8Array | FormData | URLSearchParams | undefined {
  if (body === undefined || typeof body === "string" || body instanceof Uint8Array) return body;
  const form = encodeForm(body, headers.get("content-type"));
  // `fetch` writes this header itself, with the boundary that it chooses.
  if (form instanceof FormData) headers.delete("content-type");
  else if (!headers.has("content-type")) headers.set("content-type", "application/json");
  return form ?? stringifyJson(body);
}
