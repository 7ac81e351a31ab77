/** Loads an operator from a WebAssembly module. Each operator has an instance, and so a memory, of its own. */
import { readFileSync } from "node:fs";
import { messageOf } from "../../graph/errors.ts";
import {
  EXPORTS,
  HOST_FUNCTIONS,
  type HostFunction,
  type Instantiate,
  type Pointer,
  symbolOf,
} from "./abi-host.ts";
import { WASI, wasiFunction } from "./wasi.ts";

interface Entry {
  module: string;
  name: string;
  kind: string;
}
type Callable = (...values: number[]) => number;

// TypeScript declares these only together with the DOM.
declare const WebAssembly: {
  Module: { new (bytes: Uint8Array): object } & Record<"imports" | "exports", (module: object) => Entry[]>;
  Instance: new (module: object, imports: object) => { exports: Record<string, unknown> };
  RuntimeError: ErrorConstructor;
};

export function loadWasm(file: string): Instantiate {
  const module = compile(file);
  const exported = WebAssembly.Module.exports(module);
  for (const [name, kind] of [["memory", "memory"], ...EXPORTS.map((name) => [symbolOf(name), "function"])]) {
    if (!exported.some((entry) => entry.name === name && entry.kind === kind))
      throw new Error(`"${file}" does not export the ${kind} "${name}", which an operator needs.`);
  }
  return (host) => {
    let memory: { buffer: ArrayBuffer } | undefined;
    const view = (pointer: Pointer, size: number): Uint8Array => {
      if (!memory) throw new Error('it uses the host in its start function. Export that as "_initialize".');
      // Addresses are unsigned, but JavaScript is given them with a sign.
      const [start, length] = [Number(pointer) >>> 0, size >>> 0];
      const { buffer } = memory;
      if (start + length <= buffer.byteLength) return new Uint8Array(buffer, start, length);
      throw new Error(`${length} bytes at ${start} lie outside its memory of ${buffer.byteLength} bytes.`);
    };
    const imports = { headrace: {} as Record<string, Callable>, [WASI]: {} as Record<string, Callable> };
    for (const { module: from, name, kind } of WebAssembly.Module.imports(module)) {
      if (kind === "function" && from === WASI) imports[WASI][name] = wasiFunction(name, view);
      else if (kind === "function" && from === "headrace" && Object.hasOwn(HOST_FUNCTIONS, name))
        imports.headrace[name] = (...values) => host(name as HostFunction, values);
      else {
        throw new Error(
          `"${file}" imports the ${kind} "${from}.${name}". There are only the functions of the operator ABI, in "headrace", and those of "${WASI}".`,
        );
      }
    }
    const { exports } = reportingTraps(() => new WebAssembly.Instance(module, imports));
    memory = exports.memory as typeof memory;
    const call = (name: string, ...values: Pointer[]): number =>
      reportingTraps(() => (exports[name] as Callable)(...values.map(Number)));
    if (typeof exports._initialize === "function") call("_initialize");
    return {
      abi: () => call(symbolOf("abi")),
      init: () => call(symbolOf("init"), 0),
      event: (self, type) => call(symbolOf("event"), 0, self, type),
      drop: (self) => void call(symbolOf("drop"), 0, self),
      view,
    };
  };
}

function compile(file: string): object {
  try {
    return new WebAssembly.Module(readFileSync(file));
  } catch (error) {
    throw new Error(`"${file}" is not a WebAssembly module. ${messageOf(error)}`);
  }
}

function reportingTraps<Result>(run: () => Result): Result {
  try {
    return run();
  } catch (cause) {
    // Running out of stack is a RangeError.
    if (!(cause instanceof WebAssembly.RuntimeError || cause instanceof RangeError)) throw cause;
    throw new Error(`it trapped: ${cause.message}.`, { cause });
  }
}
