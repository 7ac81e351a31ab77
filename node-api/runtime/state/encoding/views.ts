/**
 * Typed arrays, Buffers and DataViews as bytes, and back. Node 20 and 22 have no Float16Array, so there a Float32Array
 * with the same numbers takes its place. It is saved as a Float16Array again for as long as that loses nothing.
 */
import { VIEW_KINDS } from "./format.ts";

type ViewConstructor = new (buffer: ArrayBuffer) => ArrayBufferView;

const constructors = globalThis as unknown as Record<string, ViewConstructor | undefined>;
const kinds = new Map<string, number>(VIEW_KINDS.map((name, kind) => [name, kind]));
const UINT8 = VIEW_KINDS.indexOf("Uint8Array");
const BUFFER = VIEW_KINDS.indexOf("Buffer");
const FLOAT16 = VIEW_KINDS.indexOf("Float16Array");

/** The Float32Arrays that were read in place of a Float16Array. */
const widened = new WeakSet<ArrayBufferView>();

/** `kind` is a place in `VIEW_KINDS`. */
export function bytesOfView(view: ArrayBufferView): { kind: number; bytes: Uint8Array } {
  // The bodies of messages are by far the most frequent.
  if (view.constructor === Uint8Array) return { kind: UINT8, bytes: view as Uint8Array };
  const halves = widened.has(view) ? narrow(view as Float32Array) : undefined;
  if (halves) return { kind: FLOAT16, bytes: new Uint8Array(halves.buffer) };
  const name = (view as Uint8Array)[Symbol.toStringTag];
  const kind = Buffer.isBuffer(view) ? BUFFER : kinds.get(name);
  if (kind === undefined) throw new TypeError(`A ${name} cannot be stored.`);
  return { kind, bytes: new Uint8Array(view.buffer, view.byteOffset, view.byteLength) };
}

/** The result has memory of its own, so a write to it does not change `bytes`. */
export function viewOfBytes(kind: number, bytes: Uint8Array): ArrayBufferView {
  const { buffer } = new Uint8Array(bytes);
  if (kind === BUFFER) return Buffer.from(buffer);
  const name = VIEW_KINDS[kind];
  const View = name && constructors[name];
  if (View) return new View(buffer);
  if (kind !== FLOAT16) throw new RangeError(`${kind} is no kind of typed array`);
  const floats = Float32Array.from(new Uint16Array(buffer), numberOfHalf);
  widened.add(floats);
  return floats;
}

/** An IEEE 754 half has a sign bit, 5 bits of exponent and 10 of fraction. */
function numberOfHalf(bits: number): number {
  const sign = bits & 0x8000 ? -1 : 1;
  const [exponent, fraction] = [(bits >> 10) & 31, bits & 1023];
  if (exponent === 31) return fraction === 0 ? sign * Number.POSITIVE_INFINITY : Number.NaN;
  return sign * (exponent === 0 ? fraction * 2 ** -24 : (1024 + fraction) * 2 ** (exponent - 25));
}

/** Undefined unless a half holds each of the numbers exactly. */
function narrow(floats: Float32Array): Uint16Array | undefined {
  const words = new Uint32Array(floats.buffer, floats.byteOffset, floats.length);
  const halves = new Uint16Array(floats.length);
  for (let index = 0; index < floats.length; index++) {
    const [value, word] = [floats[index] as number, words[index] as number];
    const exponent = ((word >>> 23) & 255) - 127 + 15;
    let magnitude: number;
    if (exponent >= 31) magnitude = Number.isNaN(value) ? 0x7e00 : 0x7c00;
    else if (exponent <= 0) magnitude = Math.abs(value) * 2 ** 24;
    else magnitude = (exponent << 10) | ((word >>> 13) & 1023);
    const bits = ((word >>> 16) & 0x8000) | magnitude;
    if (!Object.is(numberOfHalf(bits), value)) return undefined;
    halves[index] = bits;
  }
  return halves;
}
