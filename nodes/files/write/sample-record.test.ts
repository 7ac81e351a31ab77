import { expect, test } from "vitest";
import { Tensor } from "../../../mesh/arrow/format/tensor.ts";
import { merge } from "./sample-record.ts";

test("a file's column refuses a tensor of another shape, even with as many elements", () => {
  const record = (...shape: number[]) => ({ boxes: [new Tensor(new Float32Array(6), shape)] });
  const specimen = merge(merge({}, record(2, 3)), record(2, 3));
  expect(() => merge(specimen, record(3, 2))).toThrow("both Tensor<float32>[2, 3] and Tensor<float32>[3, 2]");
});
