/** How a schema says that a column holds tensors: with Arrow's canonical extension type `arrow.fixed_shape_tensor`. */
import { Bool, DataType, type Field, Float16 } from "apache-arrow";
import { kindIn, kindKey, typedArrays } from "./kinds.ts";
import {
  checkedSize,
  type Dtype,
  dtypes,
  isShape,
  type TensorType,
  tensorArrays,
  tensorTypeText,
} from "./tensor.ts";

const NAME_KEY = "ARROW:extension:name";
const PARAMETERS_KEY = "ARROW:extension:metadata";
const EXTENSION = "arrow.fixed_shape_tensor";
/** The kind of a field whose values were sent as tensors. A table's own column of the extension type has none. */
const KIND = "Tensor";

export function elementType(dtype: Dtype): DataType {
  if (dtype === "bool") return new Bool();
  return dtype === "float16" ? new Float16() : typedArrays[tensorArrays[dtype]].type;
}

export function tensorMetadata(shape: readonly number[]): Map<string, string> {
  return new Map([
    [kindKey, KIND],
    [NAME_KEY, EXTENSION],
    [PARAMETERS_KEY, JSON.stringify({ shape })],
  ]);
}

/** Undefined unless the field has the extension type, in row-major order, with a shape that fits its storage. */
export function tensorTypeOf({ type, metadata }: Field): TensorType | undefined {
  if (!DataType.isFixedSizeList(type) || metadata.get(NAME_KEY) !== EXTENSION) return undefined;
  const dtype = dtypes.find((each) => String(elementType(each)) === String(type.valueType));
  const shape = shapeIn(metadata.get(PARAMETERS_KEY) ?? "");
  return dtype && shape && checkedSize(shape) === type.listSize ? { dtype, shape } : undefined;
}

/** The same, but only if its values were sent as tensors, and so are received as such. */
export function sentTensorType(field: Field): TensorType | undefined {
  return kindIn(field.metadata) === KIND ? tensorTypeOf(field) : undefined;
}

/** Whether tensors were sent in the field, at any depth. */
export function holdsTensors(field: Field): boolean {
  return sentTensorType(field) !== undefined || (field.type.children ?? []).some(holdsTensors);
}

/** A column's type for people. Arrow's own text would show a tensor as a flat list. */
export function fieldTypeText(field: Field): string {
  const tensor = tensorTypeOf(field);
  if (tensor) return tensorTypeText(tensor);
  if (!holdsTensors(field)) return String(field.type);
  const { type } = field;
  if (DataType.isStruct(type))
    return `Struct<{${type.children.map((child) => `${child.name}:${fieldTypeText(child)}`).join(", ")}}>`;
  return `${DataType.isUnion(type) ? "Union" : "List"}<${type.children.map(fieldTypeText).join(" | ")}>`;
}

function shapeIn(parameters: string): number[] | undefined {
  try {
    const { shape, permutation } = JSON.parse(parameters);
    const isRowMajor = (permutation ?? []).every((axis: unknown, index: number) => axis === index);
    return isShape(shape) && isRowMajor ? shape : undefined;
  } catch {
    return undefined;
  }
}
