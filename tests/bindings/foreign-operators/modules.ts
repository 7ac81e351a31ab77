/** Makes operators for tests: WebAssembly from its text format, and shared libraries from C. */
import { execFileSync, spawnSync } from "node:child_process";
import { join } from "node:path";
import wabt from "wabt";
import { needs, temporaryFolder } from "../../harness/index.ts";

const { parseWat } = await wabt();

export const assemble = (text: string) => parseWat("operator.wat", text).toBinary({}).buffer;

/** Its memory begins with "out", and `$calls` is free for its use. */
export const wasmOperator = (event: string, { abi = 1, imports = "" } = {}) =>
  assemble(`(module
    (import "headrace" "read" (func $read (param i32 i32 i32) (result i32)))
    (import "headrace" "send" (func $send (param i32 i32 i32 i32 i32 i32 i32) (result i32)))
    (import "headrace" "reply" (func $reply (param i32 i32 i32) (result i32)))
    (import "headrace" "fail" (func $fail (param i32 i32) (result i32)))
    ${imports}
    (memory (export "memory") 1)
    (data (i32.const 0) "out\\ff")
    (global $calls (mut i32) (i32.const 0))
    (func (export "headrace_operator_abi") (result i32) (i32.const ${abi}))
    (func (export "headrace_operator_init") (param i32) (result i32) (i32.const 0))
    (func $event (export "headrace_operator_event") (param i32 i32) (param $type i32) (result i32) ${event})
    (func (export "headrace_operator_drop") (param i32 i32)))`);

/** A call whose arguments are constants. */
export const call = (name: string, ...values: number[]) =>
  `(call $${name} ${values.map((value) => `(i32.const ${value})`).join(" ")})`;

export function needsCompiler(): boolean {
  const available = spawnSync("cc", ["--version"]).status === 0;
  needs(available, "Install a C compiler.");
  return available;
}

/** Returns the library's file. */
export function compile(name: string, source: string): string {
  const file = join(temporaryFolder(), `lib${name}.${process.platform === "darwin" ? "dylib" : "so"}`);
  const include = join(import.meta.dirname, "../../../node-api/c/include");
  const flags = ["-shared", "-fPIC", "-fvisibility=hidden", "-Wall", "-Werror", `-I${include}`];
  execFileSync("cc", [...flags, "-o", file, "-xc", "-"], { input: source });
  return file;
}
