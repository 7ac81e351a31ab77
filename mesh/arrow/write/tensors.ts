/** Writes the elements of a column of tensors that have one type and shape. */
import { Field, FixedSizeList } from "apache-arrow";
import { checkedSize, type Tensor, type TensorType, tensorTypeText } from "../format/tensor.ts";
import { elementType, tensorMetadata } from "../format/tensor-field.ts";
import type { Place } from "./column-path.ts";
import type { Shape } from "./shape.ts";
import { type Batch, bytesOf } from "./stream.ts";

export function tensorShape({ dtype, shape }: TensorType): Shape {
  return {
    key: `${tensorTypeText({ dtype, shape })};`,
    type: () => new FixedSizeList(checkedSize(shape), new Field("item", elementType(dtype), true)),
    metadata: () => tensorMetadata(shape),
  };
}

/** The caller has added the column's own node and validity. A null takes as much room as a tensor. */
export function addTensors(
  batch: Batch,
  tensors: readonly (Tensor | null | undefined)[],
  first: Tensor,
  place: Place,
): Shape {
  const size = checkedSize(first.shape);
  const count = size * tensors.length;
  if (count >= 2 ** 31) place.refuse("its tensors have 2^31 elements or more. Send them in parts.");
  if (tensors.some((tensor) => tensor && tensor.data.length !== size))
    place.refuse("its data no longer fits its shape, since the buffer was resized or transferred.");
  batch.addNode(count, 0);
  batch.addBuffer(0);
  if (first.dtype === "bool") {
    if (tensors.some((tensor) => tensor && (tensor.data as Uint8Array).some((byte) => byte > 1)))
      place.refuse("it is a tensor of bool with an element that is neither 0 nor 1.");
    batch.addBits(count, (index) => tensors[Math.floor(index / size)]?.data[index % size] === 1);
  } else {
    const width = size * first.data.BYTES_PER_ELEMENT;
    batch.addBuffer(width * tensors.length, (bytes, _, start) => {
      for (const [row, tensor] of tensors.entries()) {
        const at = start + row * width;
        if (tensor) bytes.set(bytesOf(tensor.data), at);
        else bytes.fill(0, at, at + width);
      }
    });
  }
  return tensorShape(first);
}
