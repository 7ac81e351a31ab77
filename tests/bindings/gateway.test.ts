/** The gateway as a binding's author meets it, mistakes included. */
import { once } from "node:events";
import { connect } from "node:net";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { encode } from "../../mesh/arrow/encode.ts";
import { type Frame, FrameReader, MAGIC, writeFrame } from "../../mesh/edge/frames.ts";
import { Flow, flow } from "../harness/flows.ts";
import { shared, startCluster } from "../harness/index.ts";
import { outline, spansOf } from "./spans.ts";

const cluster = shared(() => startCluster());

function dial(path: string) {
  const socket = connect(path).on("error", () => {});
  const waiting: ((frame: Frame) => void)[] = [];
  const reader = new FrameReader((frame) => waiting.shift()?.(frame));
  reader.trusted = true;
  reader.push(MAGIC);
  socket.on("data", (bytes) => reader.push(bytes)).write(MAGIC);
  onTestFinished(() => void socket.destroy());
  const answer = () => new Promise<string[]>((resolve) => waiting.push(({ fields }) => resolve(fields)));
  const call = (fields: string[], body?: Uint8Array) => {
    writeFrame(socket, { fields, body });
    return answer();
  };
  return { socket, answer, call };
}

async function start() {
  const running = await Flow.start(
    cluster(),
    flow({
      hand: { path: "dynamic", outputs: ["out"], inputs: { in: "echo/out" } },
      echo: {
        inputs: { in: "hand/out" },
        outputs: ["out"],
        code: 'for await (const e of node) if (e.type === "input") await node.send("out", e.value, e.metadata);',
      },
    }),
  );
  const { socket, secret } = await cluster().client.ticket("hand", running.name);
  const hello = ["hello", "1", secret, String(process.pid)];
  const join = async () => {
    const [, path] = await dial(socket).call(hello);
    const connection = dial(path);
    expect((await connection.call(hello)).slice(0, 3)).toEqual(["ok", "hand", running.name]);
    return { path, ...connection };
  };
  return { running, socket, hello, join };
}

test("both sockets refuse a wrong secret or version, and a node connects once", async () => {
  const { running, socket, hello, join } = await start();
  const { path } = await join();
  for (const place of [socket, path]) {
    expect((await dial(place).call(hello.with(2, "guess"))).slice(0, 2)).toEqual(["refused", "unauthorized"]);
    expect((await dial(place).call(hello.with(1, "2")))[2]).toMatch(/version 2 .* its daemon version 1/);
    expect((await dial(place).call(["next", ""]))[2]).toMatch(/does not begin with "hello"/);
  }
  expect((await dial(socket).call(hello))[2]).toMatch(/connected already/);
  await running.stop("--grace", "1ms");
});

test("whatever is called, it is answered, and the node works on", async () => {
  const { running, hello, join } = await start();
  const { path, call } = await join();
  const names =
    `graph pending stopping send request wanted query reply fail log state-get state-set state-delete state-keys
    store-get store-set store-delete store-keys begin-span end-span sample annotate toString __proto__`.split(
      /\s+/,
    );
  const field = fc.oneof(
    fc.constantFrom("", "in", "1", "-1", "warn", "{}", "[1]", "{"),
    fc.string({ unit: "binary" }),
  );
  const damaged = fc.tuple(fc.nat(), fc.nat(255)).map(([at, byte]) => {
    const bytes = encode("text");
    return bytes.fill(byte, at % bytes.length).subarray(0, -1);
  });
  const calls = fc.tuple(fc.constantFrom(...names), fc.array(field, { maxLength: 3 }), damaged);
  for (const [name, fields, body] of fc.sample(calls, { seed: 1, numRuns: 2000 })) {
    const [answer] = await call([name, ...fields], body);
    expect(["ok", "refused", "absent", "conflict"]).toContain(answer);
  }
  expect((await call(["send", "out", ""], Uint8Array.of(1)))[2]).toMatch(/payload is malformed/);
  expect((await call(["send", "out", "[1]"], encode(1)))[2]).toMatch(/not a JSON object/);

  const broken = dial(path);
  await broken.call(hello);
  broken.socket.write(Buffer.alloc(8, 255));
  expect((await broken.answer())[2]).toMatch(/the limit is 1 MiB/);

  // A `next` whose connection has closed takes no event.
  const leaver = dial(path);
  await leaver.call(hello);
  void leaver.call(["next", ""]);
  await once(leaver.socket.end(), "close");
  await call(["send", "out", '{ "é":\r\n1 }'], encode(1));
  expect((await call(["next", ""])).slice(0, 3)).toEqual(["input", "in", '{"\\u00e9":1}']);
  expect(await call(["close"])).toEqual(["ok"]);
  expect((await running.ended()).state).toBe("finished");
});

test("a node that goes away without closing has failed", async () => {
  const { running, join } = await start();
  (await join()).socket.destroy();
  expect((await running.ended()).error).toMatch(/"hand".*went away without closing/);
});

test("spans may end in any order, a send continues one, and the close ends the rest", async () => {
  const { running, join } = await start();
  const { call, socket } = await join();
  const [, first] = await call(["begin-span", "first"]);
  await call(["begin-span", "second"]);
  expect((await call(["end-span", first, "[1]"]))[2]).toMatch(/attributes of a span are a JSON object/);
  expect(await call(["end-span", first])).toEqual(["absent"]);
  await call(["send", "out", ""], encode(0));
  await call(["send", "out", ""], encode(1));
  const [, third] = await call(["begin-span", "third"]);
  await call(["end-span", third, '{"list": [1, 2], "deep": {"a": 1}, "none": null}']);
  await call(["close"]);
  socket.end();
  await running.ended();
  const spans = await spansOf(cluster(), running);
  expect(outline(spans, "hand")).toEqual([
    "first",
    "first > second",
    "first > second > send hand/out",
    "first > second > send hand/out",
    "first > second > third",
  ]);
  expect(spans.find(({ name }) => name === "third").attributes).toEqual({ list: [1, 2], deep: '{"a":1}' });
});
