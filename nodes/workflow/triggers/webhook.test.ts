import { createHmac } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { conformAll } from "../../../node-api/typescript/workflow/components.ts";
import { http } from "../components.ts";
import { webhook } from "./webhook.ts";

const secret = "a secret of some length";
const authorization = `Bearer ${secret}`;
const id = 7615000000000000123n;
const json = `{"id":${id},"name":"café €"}`;
const windows = (text: string) => Buffer.from(text.replace("€", "\x80"), "latin1");

/** Starts a webhook that replies with each body, and keeps each event. */
async function start() {
  const stop = new AbortController();
  const events = [];
  const fire = async (values) => {
    events.push(conformAll("outport", webhook.outports, values));
    return { id: "1", result: Promise.resolve(values.body) };
  };
  const config = conformAll("setting", webhook.config, { listen: "127.0.0.1:0", secret, reply: true });
  const url = await new Promise<string>((resolve) => {
    const log = { info: (text: string) => resolve(/http\S+/.exec(text)[0]) };
    const running = webhook.run(config, { fire, signal: stop.signal, log });
    onTestFinished(async () => {
      stop.abort();
      await running;
    });
  });
  const post = async (body, headers: object = {}, query = "") => {
    const response = await fetch(url + query, {
      method: "POST",
      body,
      headers: { authorization, connection: "close", ...headers },
    });
    return { status: response.status, text: await response.text(), ...events.pop() };
  };
  return { url, events, post };
}

const callHttp = (inports: object) => http.run(conformAll("inport", http.inports, inports), {});

test.each<[string, Uint8Array | string, string?, string?]>([
  ["plain", json],
  ["gzip", gzipSync(json), "", "gzip"],
  ["gzip that is not stated", gzipSync(json)],
  ["deflate", deflateSync(json), "", "deflate"],
  ["deflate with no header", deflateRawSync(json), "", "deflate"],
  ["two compressions", brotliCompressSync(gzipSync(json)), "", "gzip, br"],
  ["Latin-1", windows(json), '; charset="ISO-8859-1"'],
  ["Latin-1 that is not stated", windows(json)],
  ["UTF-8 that is called Latin-1", json, "; charset=iso-8859-1"],
  ["UTF-16", Buffer.from(`\ufeff${json}`, "utf16le").swap16(), "; charset=utf-16"],
  ["a byte-order mark", `\ufeff${json}`],
])(
  "JSON as %s is read, and the reply has every digit",
  async (_, content, parameter = "", encoding = "identity") => {
    const { post } = await start();
    const answer = await post(content, {
      "content-type": `application/json${parameter}`,
      "content-encoding": encoding,
    });
    expect(answer).toMatchObject({ status: 200, text: json, body: { id, name: "café €" } });
  },
);

test("a signature covers the bytes as they were sent", async () => {
  const { post } = await start();
  const content = gzipSync("text");
  const signature = `sha256=${createHmac("sha256", secret).update(content).digest("hex")}`;
  const headers = { authorization: "", "content-encoding": "gzip", "x-hub-signature-256": signature };
  expect(await post(content, headers)).toMatchObject({ status: 200, body: "text" });
});

test("bytes stay bytes, and a body that is damaged or unpacks to too much starts no run", async () => {
  const { post } = await start();
  const packed = gzipSync(json);
  expect((await post(packed, { "content-type": "application/gzip" })).body).toEqual(new Uint8Array(packed));
  const headers = { "content-encoding": "gzip" };
  expect(await post(packed.subarray(0, -4), headers)).toEqual({
    status: 400,
    text: expect.stringContaining("cut short"),
  });
  expect(await post(gzipSync(Buffer.alloc(2 ** 20 + 1)), headers)).toEqual({
    status: 413,
    text: expect.stringContaining("unpacks to more than 1"),
  });
});

test("a query keeps its last values, and has all of them too", async () => {
  const { post } = await start();
  expect(await post("", {}, "?t=a&t=b&name=caf%E9+%26%2541")).toMatchObject({
    query: { t: "b", name: "café &%41" },
    query_all: { t: ["a", "b"] },
  });
});

test("a URL-encoded form has its fields, and its body stays text", async () => {
  const { post } = await start();
  const type = "application/x-www-form-urlencoded";
  const body = "t=a&t=b&name=caf%C3%A9+%2B";
  expect(await post(body, { "content-type": type })).toMatchObject({
    body,
    form: { t: ["a", "b"], name: "café +" },
  });
  expect((await post("name=%83%5C%83t%83g", { "content-type": `${type}; charset=shift_jis` })).form).toEqual({
    name: "ソフト",
  });
});

test("each part of a multipart form is read by its own type", async () => {
  const { post } = await start();
  const part = (disposition: string, type: string, content: string) =>
    `--b\r\nContent-Disposition: form-data; ${disposition}\r\nContent-Type: ${type}\r\n\r\n${content}\r\n`;
  const content = windows(
    `${part("name=text", "text/plain; charset=iso-8859-1", "café")}${part('name="data"', "application/json", json)}${part("name=file; filename*=UTF-8''%C3%A9.bin", "image/png", "\xff\r\n")}--b--\r\n`,
  );
  const headers = { "content-type": "multipart/form-data; boundary=b" };
  expect((await post(content, headers)).form).toEqual({
    text: "café",
    data: { id, name: "café €" },
    file: { filename: "é.bin", type: "image/png", content: Uint8Array.of(255, 13, 10) },
  });
  for (const cut of [0, 20, -12])
    expect(await post(content.subarray(0, cut), headers)).toEqual({
      status: 400,
      text: expect.stringContaining("cut short"),
    });
});

test("the http component sends JSON and both kinds of form as they were given", async () => {
  const { url, events } = await start();
  const send = (body: unknown, type?: string) =>
    callHttp({
      url,
      method: "POST",
      body,
      query: { id },
      headers: { authorization, connection: "close", ...(type && { "content-type": type }) },
    });
  expect((await send({ id })).body).toEqual({ id });
  expect(events.pop()).toMatchObject({ body: { id }, query: { id: String(id) } });
  await send({ id, t: ["a", "é"] }, "application/x-www-form-urlencoded");
  expect(events.pop().form).toEqual({ id: String(id), t: ["a", "é"] });
  const file = { filename: "é.bin", type: "image/png", content: Uint8Array.of(0, 255) };
  await send({ t: ["a", "é"], empty: "", file }, "multipart/form-data");
  expect(events.pop().form).toEqual({ t: ["a", "é"], empty: "", file });
});

test("the http component reads a compressed answer in its charset, up to its limit", async () => {
  const server = createServer((_, response) => {
    const type = "application/json; charset=windows-1252";
    const headers = {
      "content-type": type,
      "content-encoding": "gzip",
      "set-cookie": ["a=1", "b=2"],
      connection: "close",
    };
    response.writeHead(200, headers).end(gzipSync(windows(json + " ".repeat(5000))));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const url = `http://127.0.0.1:${server.address().port}/`;
  expect(await callHttp({ url })).toMatchObject({
    body: { id, name: "café €" },
    headers: { "set-cookie": "a=1, b=2" },
  });
  await expect(callHttp({ url, max_size: "1KiB" })).rejects.toThrow(/larger than 1/);
});
