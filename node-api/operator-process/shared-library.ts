/** Loads an operator from a shared library, into this process. */
import koffi, { type LibraryHandle } from "koffi";
import { messageOf } from "../../graph/errors.ts";
import { MAX_MESSAGE_BYTES } from "../../mesh/edge/protocol.ts";
import {
  HOST_FUNCTIONS,
  type HostCall,
  type HostFunction,
  type Instantiate,
  type Pointer,
  REFUSED,
  symbolOf,
} from "./abi-host.ts";

/**
 * Callbacks never overlap, so one table serves all operators. koffi can register only a limited number of functions.
 */
let running: HostCall | undefined;
const table = hostTable();

function hostTable(): bigint {
  const functions = Object.entries(HOST_FUNCTIONS).map(([name, parameters]) => {
    const types = parameters.flatMap((kind) => (kind === "span" ? ["void *", "size_t"] : ["int32_t"]));
    const serve = (...values: Pointer[]): number => running?.(name as HostFunction, values) ?? REFUSED;
    return koffi.register(serve, koffi.pointer(koffi.proto("int32_t", types)));
  });
  const memory = koffi.alloc("void *", functions.length);
  koffi.encode(memory, koffi.array("void *", functions.length), functions);
  return memory;
}

export function loadSharedLibrary(file: string): Instantiate {
  const library = open(file);
  const find = (name: string, result: string, parameters: string[]) => {
    try {
      return library.func(symbolOf(name), result, parameters);
    } catch {
      throw new Error(
        `"${file}" does not export ${symbolOf(name)}. Build it with Headrace's headrace_operator.h, operator_api.h or export_operator!.`,
      );
    }
  };
  const abi = find("abi", "int32_t", []);
  const init = find("init", "void *", ["void *"]);
  const event = find("event", "int32_t", ["void *", "void *", "int32_t"]);
  const drop = find("drop", "void", ["void *", "void *"]);
  return (host) => {
    const enter = <Result>(callback: (...values: Pointer[]) => Result, ...values: Pointer[]): Result => {
      running = host;
      try {
        return callback(table, ...values);
      } finally {
        running = undefined;
      }
    };
    return {
      abi,
      init: () => enter(init),
      event: (self, type) => enter(event, self, type),
      drop: (self) => enter(drop, self),
      view,
    };
  };
}

function open(file: string): LibraryHandle {
  try {
    return koffi.load(file);
  } catch (error) {
    throw new Error(`"${file}" is not a shared library that this machine can load. ${messageOf(error)}`);
  }
}

function view(pointer: Pointer, size: number): Uint8Array {
  if (!pointer) throw new Error(`a null pointer was given for ${size} bytes.`);
  // A `size_t` that was made from a negative number arrives as that number.
  if (size < 0 || size > MAX_MESSAGE_BYTES)
    throw new Error(`a buffer has ${size} bytes, and the limit is 512 MiB.`);
  return new Uint8Array(koffi.view(pointer, size));
}
