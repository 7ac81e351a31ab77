/** An array of any number of dimensions, as a node sends and receives it. */
import { type InspectOptions, inspect } from "node:util";
import { HeadraceError } from "../../../graph/errors.ts";
import { describe, type TypedArrayKind } from "./kinds.ts";

/** For each type of element, under numpy's name for it, the typed array that holds such elements. */
export const tensorArrays = {
  int8: "Int8Array",
  int16: "Int16Array",
  int32: "Int32Array",
  int64: "BigInt64Array",
  uint8: "Uint8Array",
  uint16: "Uint16Array",
  uint32: "Uint32Array",
  uint64: "BigUint64Array",
  float32: "Float32Array",
  float64: "Float64Array",
  float16: "Uint16Array",
  bool: "Uint8Array",
} as const satisfies Record<string, TypedArrayKind>;
export type Dtype = keyof typeof tensorArrays;
export const dtypes = Object.keys(tensorArrays) as Dtype[];

/** The same limit as numpy's. */
const MAX_DIMENSIONS = 64;

/**
 * An array of any number of dimensions. It can be sent by itself, or anywhere inside plain data. Python receives a
 * numpy array, and any Arrow library an `arrow.fixed_shape_tensor`.
 *
 * @example
 * await node.send("out", new Tensor(Float32Array.of(1, 2, 3, 4, 5, 6), [2, 3]));
 */
export class Tensor<Data extends NodeJS.TypedArray = NodeJS.TypedArray> {
  /** The elements in row-major order: the last index changes fastest. */
  readonly data: Data;
  /** The size of each dimension. It is empty for a single number. */
  readonly shape: readonly number[];
  /** The type of the elements, under numpy's name for it. */
  readonly dtype: Dtype;

  /**
   * It does not copy `data`, from whose class `dtype` follows. Two types must be named: `"bool"`, for a `Uint8Array` of
   * 0 and 1, and `"float16"`, for a `Uint16Array` of the numbers' bits.
   */
  constructor(data: Data, shape: readonly number[], dtype?: Dtype) {
    const tag = ArrayBuffer.isView(data) ? (data as Uint8Array)[Symbol.toStringTag] : undefined;
    const natural = dtypeOf(tag);
    if (!natural) refuse(`data must be a typed array, such as a Float32Array, not ${describe(data)}.`);
    if (dtype !== undefined && !dtypes.includes(dtype))
      refuse(`dtype is one of ${dtypes.join(", ")}, not ${inspect(dtype)}.`);
    if (dtype !== undefined && tensorArrays[dtype] !== tensorArrays[natural])
      refuse(`data must be a ${tensorArrays[dtype]} for the dtype ${dtype}, not a ${tag}.`);
    const size = checkedSize(shape);
    if (size !== data.length)
      refuse(`shape [${shape.join(", ")}] has ${size} elements, but its data has ${data.length}.`);
    this.data = data;
    this.shape = Object.freeze([...shape]);
    this.dtype = dtype ?? natural;
    Object.freeze(this);
  }

  /** The elements as a flat array, in which `bool` gives booleans and `float16` gives numbers. */
  toArray(): (number | bigint | boolean)[] {
    return firstElements(this, this.data.length);
  }

  /** What `JSON.stringify` writes: the type, the shape and the flat elements. */
  toJSON(): { dtype: Dtype; shape: readonly number[]; data: (number | bigint | boolean)[] } {
    return { dtype: this.dtype, shape: this.shape, data: this.toArray() };
  }

  /** `console.log` shows the type, the shape and the first elements. */
  [inspect.custom](_depth: number, { maxArrayLength }: InspectOptions): string {
    return tensorText(this, maxArrayLength ?? this.data.length);
  }
}

export type TensorType = Pick<Tensor, "dtype" | "shape">;

function refuse(reason: string): never {
  throw new HeadraceError("invalid", `A tensor's ${reason}`);
}

/** The type of the elements in the class of typed array that has this name. */
export function dtypeOf(name: string | undefined): Dtype | undefined {
  if (name === "Buffer" || name === "Uint8ClampedArray") return "uint8";
  return dtypes.find((dtype) => tensorArrays[dtype] === name);
}

export function isShape(shape: unknown): shape is number[] {
  if (!Array.isArray(shape) || shape.length > MAX_DIMENSIONS) return false;
  return Array.from(shape).every((size) => Number.isSafeInteger(size) && size >= 0);
}

/** How many elements a tensor of this shape has. It throws if that is no shape. */
export function checkedSize(shape: readonly number[]): number {
  if (!isShape(shape))
    refuse(`shape is an array of up to ${MAX_DIMENSIONS} whole numbers from 0, not ${inspect(shape)}.`);
  return shape.includes(0) ? 0 : shape.reduce((product, size) => product * size, 1);
}

/** Such as `Tensor<float32>[2, 3]`. It is equal just for tensors that can share a column. */
export function tensorTypeText({ dtype, shape }: TensorType): string {
  return `Tensor<${dtype}>[${shape.join(", ")}]`;
}

/** The type, and up to `limit` elements. */
export function tensorText(tensor: Tensor, limit: number): string {
  const shown = firstElements(tensor, limit).map(String);
  if (tensor.data.length > limit) shown.push("…");
  return `${tensorTypeText(tensor)} [${shown.join(", ")}]`;
}

function firstElements({ data, dtype }: Tensor, limit: number): (number | bigint | boolean)[] {
  const first = data.subarray(0, limit) as Uint16Array;
  if (dtype === "bool") return Array.from(first, Boolean);
  return dtype === "float16" ? Array.from(first, fromFloat16) : Array.from(first);
}

/** The number that these 16 bits stand for. */
export function fromFloat16(bits: number): number {
  const sign = bits & 0x8000 ? -1 : 1;
  const exponent = (bits >> 10) & 0x1f;
  const fraction = bits & 0x3ff;
  if (exponent === 0x1f) return fraction === 0 ? sign * Number.POSITIVE_INFINITY : Number.NaN;
  return exponent === 0 ? sign * fraction * 2 ** -24 : sign * (fraction + 1024) * 2 ** (exponent - 25);
}
