/** The operator ABI without a cluster: what a module is given, and each way in which it can be wrong. */
import { join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { encode } from "../../mesh/arrow/encode.ts";
import { Payload } from "../../mesh/arrow/payload.ts";
import { AbiHost } from "../../node-api/operator-process/abi-host.ts";
import { loadOperators } from "../../node-api/operator-process/load.ts";
import { plainBytes } from "../../node-api/operator-process/plain-bytes.ts";
import { loadSharedLibrary } from "../../node-api/operator-process/shared-library.ts";
import { loadWasm } from "../../node-api/operator-process/wasm.ts";
import { project } from "../harness/index.ts";
import { assemble, call, compile, needsCompiler, wasmOperator } from "./foreign-operators/modules.ts";

const input = (value) => ({ type: "input", id: "in", payload: new Payload(encode(value)) });
const wasm = (bytes) => loadWasm(join(project({ "a.wasm": bytes }), "a.wasm"));
const wasi = (name, parameters, result = "(result i32)") => ({
  imports: `(import "wasi_snapshot_preview1" "${name}" (func $${name} (param ${parameters}) ${result}))`,
});

async function run(instantiate, event = input("hi"), call = () => ({ fields: ["ok"] })) {
  const abiHost = new AbiHost(instantiate, { params: {}, identity: {}, call });
  await abiHost.init();
  return abiHost.handle(event);
}

test.each([
  [null, []],
  ["é", [0xc3, 0xa9]],
  [Uint16Array.of(1, 2), [1, 0, 2, 0]],
  [new Uint8Array(0), []],
  [{ image: Buffer.of(7) }, [7]],
  [[1, null], undefined],
  [["a", "b"], undefined],
  [{ a: 1, b: 2 }, undefined],
  [true, undefined],
])("the plain bytes of %j are %j", (value, expected) => {
  const bytes = plainBytes(input(value).payload);
  expect(bytes && [...bytes]).toEqual(expected);
});

test.each([
  ["shared-library", /no shared library "build\/libgone\.\w+" or "build\/gone"/],
  ["wasm", /no operator "build\/gone"/],
])("a missing %s is named", async (kind, message) => {
  const node = { operators: [{ kind, path: "build/gone" }] };
  await expect(loadOperators({ node, folder: project({}) })).rejects.toThrow(message);
});

describe("WebAssembly", () => {
  test.each(
    [
      [Buffer.from("text"), /a\.wasm" is not a WebAssembly module/],
      [assemble("(module)"), /does not export the memory "memory"/],
      [assemble('(module (memory (export "memory") 1))'), /export the function "headrace_operator_abi"/],
      [wasmOperator("i32.const 0", { abi: 2 }), /version 2 of the operator ABI, .* has version 1/],
      [wasmOperator("i32.const 0", { imports: '(import "env" "f" (func))' }), /imports the function "env.f"/],
      [wasmOperator("unreachable"), /it trapped: unreachable/],
      [wasmOperator(call("event", 0, 0, 0)), /it trapped: Maximum call stack/],
      [wasmOperator("i32.const 7"), /returned 7, which is neither/],
      [wasmOperator(call("fail", 0, 3)), /^out$/],
      [wasmOperator(call("read", 0, 65_535, 2)), /"read" was refused: 2 bytes at 65535 lie outside/],
      [wasmOperator(call("send", 0, 3, 0, -1, 2, 0, 0)), /2 bytes at 4294967295 lie outside/],
      [wasmOperator(call("send", 0, 3, 0, 8, -8, 0, 0)), /4294967288 bytes at 8 lie outside/],
      [wasmOperator(call("send", 0, 4, 0, 0, 0, 0, 0)), /must be UTF-8/],
      [wasmOperator(call("send", 0, 3, 9, 0, 0, 0, 0)), /a format is 0 to 2, not 9/],
      [wasmOperator(call("send", 0, 3, 1, 0, 3, 0, 0)), /the payload is malformed/],
      [wasmOperator(`${call("reply", 0, 0, 0)} drop i32.const 0`), /no query to answer/],
      [wasmOperator(`(loop (br_if 0 (i32.eqz ${call("send", 0, 3, 0, 0, 0, 0, 0)}))) i32.const 0`), /65,536/],
      [wasmOperator(`${call("proc_exit", 3)} i32.const 0`, wasi("proc_exit", "i32", "")), /called exit\(3\)/],
      [wasmOperator(call("random_get", 65_536, 1), wasi("random_get", "i32 i32")), /lie outside/],
    ].map((row) => row.reverse()),
  )("fails with %s", async (message, bytes) => {
    await expect(async () => run(wasm(bytes))).rejects.toThrow(message);
  });

  test("a callback's sends are waited for after it returns, and come from memory that has grown", async () => {
    const room = {};
    room.promise = new Promise((resolve) => Object.assign(room, { resolve }));
    const send = vi.fn(() => room.promise);
    const event = `(drop (memory.grow (i32.const 1))) (drop ${call("read", 1, 70_000, 2)})
      ${call("send", 0, 3, 2, 70_000, 2, 0, 0)}`;
    const handled = run(wasm(wasmOperator(event)), input("hi"), send);
    expect(await Promise.race([handled, new Promise((resolve) => setImmediate(resolve, "waiting"))])).toBe(
      "waiting",
    );
    expect(new Payload(send.mock.calls[0][1]).value).toBe("hi");
    room.resolve();
    expect(await handled).toBe(true);
  });

  test("a query that gets no reply fails in its caller", async () => {
    const answer = vi.fn();
    await run(wasm(wasmOperator("i32.const 0")), { ...input(1), type: "query", answer });
    expect(answer.mock.calls).toEqual([["the operator gave no reply."]]);
  });

  test("WASI can print, and cannot open a file", async () => {
    const write = vi.spyOn(process.stdout, "write").mockImplementationOnce(() => true);
    const print = `(i32.store (i32.const 12) (i32.const 3)) ${call("fd_write", 1, 8, 1, 16)}`;
    await run(wasm(wasmOperator(print, wasi("fd_write", "i32 i32 i32 i32"))));
    expect(String(write.mock.calls[0][0])).toBe("out");
    write.mockRestore();
    const open = wasmOperator(call("path_open", 3), wasi("path_open", "i32"));
    await expect(run(wasm(open))).rejects.toThrow(/returned 52/);
  });
});

describe("a shared library", () => {
  needsCompiler();
  const native = (event, init = "") => `#include "headrace_operator.h"
    void *headrace_operator_init(const headrace_host *host) { ${init}; return 0; }
    int32_t headrace_operator_event(const headrace_host *host, void *self, int32_t event) { ${event}; return 0; }
    void headrace_operator_drop(const headrace_host *host, void *self) {}`;
  const dora = (outcome) => `#include "operator_api.h"
    DoraInitResult_t dora_init_operator(void) { return (DoraInitResult_t){0}; }
    OnEventResult_t dora_on_event(const RawEvent_t *e, const SendOutput_t *s, void *c) { return (OnEventResult_t){${outcome}}; }
    DoraResult_t dora_drop_operator(void *c) { return (DoraResult_t){0}; }`;

  test.each([
    [/does not export headrace_operator_abi/, "int other;"],
    [/^no model$/, native("", 'host->fail("no model", 8)')],
    [/"log" was refused: a null pointer was given for 4 bytes/, native("host->log(0, 0, 4)")],
    [/the limit is 512 MiB/, native('host->log(0, "a", -1)')],
    [/^bad$/, dora('.result.error = {(uint8_t *)strdup("bad"), 3, 4}')],
    [/reads only numbers or one string/, dora("0"), { a: 1, b: 2 }],
  ])("fails with %s", async (message, source, value = "hi") => {
    await expect(async () => run(loadSharedLibrary(compile("a", source)), input(value))).rejects.toThrow(
      message,
    );
  });

  test("another kind of file is refused", () => {
    expect(() => loadSharedLibrary(import.meta.filename)).toThrow(
      /is not a shared library that this machine/,
    );
  });
});
