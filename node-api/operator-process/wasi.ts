/** As much of WASI as a language's runtime needs. `node:wasi` is experimental, and promises no sandbox. */
import { randomFillSync } from "node:crypto";

export const WASI = "wasi_snapshot_preview1";

const [SUCCESS, BAD_DESCRIPTOR, NOT_IMPLEMENTED] = [0, 8, 52];
const CHARACTER_DEVICE = 2;
const REAL_TIME = 0;

type View = (pointer: number, size: number) => Uint8Array;

export function wasiFunction(name: string, view: View): (...values: number[]) => number {
  const at = (pointer: number, size: number): Buffer => {
    const { buffer, byteOffset } = view(pointer, size);
    return Buffer.from(buffer, byteOffset, size >>> 0);
  };
  const streamOf = (descriptor: number) => [undefined, process.stdout, process.stderr][descriptor];
  switch (name) {
    case "fd_write":
      return (descriptor, vectors, count, written) => {
        const stream = streamOf(descriptor);
        if (!stream) return BAD_DESCRIPTOR;
        const list = at(vectors, count * 8);
        let total = 0;
        for (let offset = 0; offset < list.length; offset += 8) {
          const bytes = Buffer.from(view(list.readUInt32LE(offset), list.readUInt32LE(offset + 4)));
          stream.write(bytes);
          total += bytes.length;
        }
        at(written, 4).writeUInt32LE(total);
        return SUCCESS;
      };
    case "fd_fdstat_get":
      // Report a terminal, so that libc writes each line at once.
      return (descriptor, status) => {
        if (!streamOf(descriptor)) return BAD_DESCRIPTOR;
        at(status, 24).fill(0).writeUInt8(CHARACTER_DEVICE);
        return SUCCESS;
      };
    case "fd_prestat_get":
      return () => BAD_DESCRIPTOR;
    case "args_sizes_get":
    case "environ_sizes_get":
      return (count, size) => {
        for (const pointer of [count, size]) at(pointer, 4).fill(0);
        return SUCCESS;
      };
    case "args_get":
    case "environ_get":
      return () => SUCCESS;
    case "clock_time_get":
      return (clock, _precision, time) => {
        const now = clock === REAL_TIME ? BigInt(Date.now()) * 1_000_000n : process.hrtime.bigint();
        at(time, 8).writeBigUInt64LE(now);
        return SUCCESS;
      };
    case "random_get":
      return (pointer, size) => {
        randomFillSync(view(pointer, size));
        return SUCCESS;
      };
    case "proc_exit":
      return (code) => {
        throw new Error(`it called exit(${code}). An operator ends by returning 1 from an event.`);
      };
    default:
      return () => NOT_IMPLEMENTED;
  }
}
